#include <numbers>

#include "tests/cli/commands.hpp"

namespace kernfold::test {
namespace {

using std::numbers::pi;

class RingCommands : public Commands {};
INSTANTIATE_TEST_SUITE_P(, RingCommands, ::testing::Values("reference", "cpu", "cuda"),
                         [](const auto& each) { return each.param; });

TEST_P(RingCommands, SumsOnTheAxis) {
  files.write("rings.csv", "z,r\n0,3\n8,3\n");
  files.write("q.csv", "1,1\n2,-1\n");
  files.write("x.csv", "0,4\n0,0\n");
  const io::NumberArray u =
      result_of("rings rings.csv --strengths q.csv --targets x.csv --gradients g.npy", "u.csv");
  ASSERT_EQ(u.shape, Shape({2, 2}));
  EXPECT_NEAR(u.real[0], 3 / (20 * pi), 1e-16);
  EXPECT_EQ(u.real[1], 0);
  const io::NumberArray slopes = io::read_array(files.path("g.npy"));
  ASSERT_EQ(slopes.shape, Shape({2, 2, 2}));
  EXPECT_NEAR(slopes.real[1], 4 / (500 * pi), 1e-17);
}

TEST_P(RingCommands, TakesPointsAtEqualAngles) {
  files.write("ring.csv", "1,0\n");
  files.write("q.csv", "1,0,0,0\n");
  const io::NumberArray u = result_of("rings ring.csv --strengths q.csv --angles", "u.npy");
  const std::vector<double> inverse_distances{0, std::sqrt(0.5), 0.5, std::sqrt(0.5)};
  for (int k = 0; k < 4; ++k) EXPECT_NEAR(4 * pi * u.real.at(k), inverse_distances[k], 1e-9);
}

TEST_P(RingCommands, RefusesBadInput) {
  files.write("rings.csv", "1,0\n2,0\n");
  files.write("bad.csv", "1,0\n-2,0\n");
  files.write("q.csv", "1\n2\n");
  files.write("short.csv", "1,2\n");
  expect_refusal("rings bad.csv --strengths q.csv -o out.csv", "bad.csv:2: the radius -2");
  expect_refusal("rings rings.csv --strengths short.csv -o out.csv", "each of the 2 sources");
  expect_refusal("rings rings.csv --strengths q.csv --tol 1e-15 -o out.csv", "tolerance is 1e-15");
  expect_refusal("rings rings.csv --strengths q.csv --gradients out.csv -o out.csv", "same file");
}

TEST_P(RingCommands, GreenTakesAWavenumber) {
  files.write("pairs.csv", "0,0,3,4\n");
  const io::NumberArray g =
      result_of("green --pairs pairs.csv --modes 2 --wavenumber 2 0.1 --gradients d.npy", "g.npy");
  const std::complex<double> exact = std::exp(std::complex(-0.5, 10.0)) / (20 * std::numbers::pi);
  EXPECT_LT(std::abs(std::complex(g.real.at(0), g.imaginary.at(0)) / exact - 1.0), 1e-12);
  EXPECT_NEAR(io::read_array(files.path("d.npy")).real.at(1),
              (-0.8 * exact * std::complex(-0.3, 2.0)).real(), 1e-13);
  expect_refusal("green --pairs pairs.csv --modes 2 --wavenumber 2 -0.1 -o out.csv",
                 "grow with distance");
}

TEST_P(RingCommands, RingsAndTranslateTakeAWavenumber) {
  files.write("rings.csv", "0,0\n3,4\n");
  files.write("q.csv", "0\n2\n");
  const io::NumberArray u =
      result_of("rings rings.csv --strengths q.csv --wavenumber 2 0.1", "u.npy");
  const std::complex<double> exact = std::exp(std::complex(-0.5, 10.0)) / (10 * std::numbers::pi);
  EXPECT_LT(std::abs(std::complex(u.real.at(0), u.imaginary.at(0)) / exact - 1.0), 1e-12);
  expect_refusal("rings rings.csv --strengths q.csv --wavenumber 2 -1 -o out.csv",
                 "grow with distance");

  // Slow waves hardly change Laplace's matrix, by which a ring's charge stays whole.
  const io::NumberArray t = result_of(
      "translate --kind m2m --column 0 --offset 1 0 --modes 1 --points 24 --wavenumber 1e-4",
      "t.npy");
  double charge = 0;
  for (std::size_t row = 0; row < 24; ++row) charge += t.real.at(24 * row);
  EXPECT_NEAR(charge, 1, 1e-4);
  EXPECT_TRUE(t.is_complex());
}

TEST_P(RingCommands, CoilsGivesFieldsInductancesAndForces) {
  constexpr double mu0 = 1.25663706127e-6;
  files.write("pair.csv", "amperes,z,r\n2,-0.5,1\n2,0.5,1\n");
  files.write("x.csv", "0,0\n1,0.5\n");
  const io::NumberArray field = result_of(
      "coils pair.csv --targets x.csv --inductance l.csv --wire-radius 0.01 --forces f.csv",
      "b.csv");
  EXPECT_NEAR(field.real.at(1) / (2 * mu0 * std::pow(0.8, 1.5)), 1, 1e-12);
  EXPECT_NEAR(io::read_array(files.path("l.csv")).real.at(1) / field.real.at(5), 0.5, 1e-12);
  EXPECT_NEAR(io::read_array(files.path("f.csv")).real.at(0) / field.real.at(3),
              4 * std::numbers::pi, 1e-11);
  files.write("solenoid.csv", "r,z,amperes,width,height,turns\n1,0,1,0,2,10\n");
  EXPECT_NEAR(result_of("coils solenoid.csv --targets x.csv", "b.csv").real.at(1) / mu0,
              5 / std::sqrt(2), 1e-11);

  expect_refusal("coils pair.csv --inductance out.csv", "needs --wire-radius");
  expect_refusal("coils pair.csv -o out.csv", "goes together with");
  files.write("wide.csv", "1,0,1,0,0\n1,0,1,3,1\n");
  expect_refusal("coils wide.csv --forces out.csv", "wide.csv:2: the width 3");
}

}  // namespace
}  // namespace kernfold::test
