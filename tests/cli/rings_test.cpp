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

}  // namespace
}  // namespace kernfold::test
