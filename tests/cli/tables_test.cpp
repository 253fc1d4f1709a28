// Tables that are read against a declaration of their columns.
#include <fmt/format.h>

#include <numeric>
#include <random>

#include "io/measured.hpp"
#include "io/signal.hpp"
#include "tests/cli/commands.hpp"

namespace kernfold::test {
namespace {

using Numbers = std::vector<double>;
using Words = std::vector<std::string>;

const io::Declaration loops{{{{"r", "r|radius", io::Quantity::length, "m"}},
                             {{"z", "z", io::Quantity::length, "m"}},
                             {{"amperes", "amperes|current", io::Quantity::current, "A"}},
                             {{"turns", "turns", io::Quantity::number, "", 1}}},
                            io::Others::refused,
                            false};

class Tables : public ::testing::Test {
 protected:
  Numbers read(const std::string& text, const std::string& columns = "") {
    io::Source source(files.write("t.csv", text));
    source.columns = columns;
    return io::read_rows(source, loops).real;
  }
  ::testing::AssertionResult refuses(const std::string& text, const std::string& message,
                                     const std::string& columns = "") {
    return rejects(message, [&] { read(text, columns); });
  }

  ScratchDirectory files;
};

TEST_F(Tables, AreMatchedByNameAndConverted) {
  const Numbers clean{0.25, -1.5, 2000, 1, 0.5, 3, 4, 1};
  for (const char* text : {
           "Current [kA];z/cm;Radius (mm)\n2;-150;250\n0,004;300;500\n",
           "r,z,amperes\nmm,m,\n250,-1.5,2000\n500,3,4\n",
           "\"r\n(\xC2\xB5m)\",z_m,amperes\n250000,-1.5,2000\n500000,3,4\n",
           "r (\xB5m),z in m,amperes\n250000,-1.5,2000\n500000,3,4\n",
           "Gain,2\nname,r,z,amperes\ncoil #1,0.25,-1.5,2000\n7,0.5,3,4\n",
           "r,z,amperes,note\n0.25,-1.5,2000,the main one of the upper half\n0.5,3,4,\n",
           "r z amperes note\n0.25 -1.5 2000 one of 2\n0.5 3 4\n",
           "% z r amperes\n-1.5 0.25 2000 % the main one of the upper half\n3 0.5 4\n",
           ",r,z,amperes\n0,0.25,-1.5,2000\n,,,\n1,0.5,3,4\n",
           "name,r,z,amperes\n#1,0.25,-1.5,2000\n#2,0.5,3,4\n",
           "No.,r,z,amperes\n1,0.25,-1.5,2000\n2,0.5,3,4\n",
           "r,z,amperes\n0.25,-1.5,2000 # 5 mm up\n#7,8,9\n####\n0.5,3,4\n# all in m\n",
           "r;z;amperes\n0.250;-1.500;2000\n0.500;3.000;4\n",
           "A gap of 5 mm\n0.25 -1.5 2000\n0.5 3 4\n",
       })
    EXPECT_EQ(read(text), clean) << text;
  EXPECT_EQ(read("a,b,c,d\n-1.5,9,250,2000\n3,9,500,4\n", "z (m),-,r (mm),amperes"), clean);
}

TEST_F(Tables, ThatCouldMeanTwoThingsAreRefused) {
  EXPECT_TRUE(refuses("r,z,strom\n1,2,3\n",
                      "no column is amperes; expected (r, z, amperes, perhaps turns)"));
  EXPECT_TRUE(refuses("r,z,amperes,loops\n1,2,3,4\n", "t.csv:1: the header"));
  EXPECT_TRUE(refuses("r (ell),z,amperes\n1,2,3\n", "those of r are: m, cm, mm"));
  EXPECT_TRUE(refuses("r (mm),z,amperes\n1,2,3\n", "z has no unit, and could be in m or in mm"));
  EXPECT_TRUE(refuses("# Lengths in mm.\nr,z,amperes\n1,2,3\n", "could be in m or in mm"));
  EXPECT_TRUE(refuses("a/mm,b/mm,c\n1,2,3\n", "could be in m or in mm", "r,z,amperes"));
  EXPECT_TRUE(refuses("r,z,amperes\n1,2,3,400\n", "header with 3 names for 4 columns"));
  EXPECT_TRUE(refuses("z of it r of it current\n1 2 3\n", "could be a title, or a header"));
  EXPECT_TRUE(
      refuses("name,r,z,amperes\n#1,1,2,3\nb,4,5,6\n", "t.csv:2: could be a comment, or a row"));
  EXPECT_TRUE(refuses("r,z,amperes\n1,2,3\nz,r,amperes\n4,5,6\n", "t.csv:3: a second table"));
  EXPECT_TRUE(refuses("r,z,amperes\n1,2,\n4,5,6\n", "t.csv:2: "));
  EXPECT_TRUE(refuses("r,z,amperes,unit\n1,2,3,kA\n", "a column of units"));
  EXPECT_TRUE(refuses("r;z;amperes\n1;2;3\n#WERT!;5;6\n", "t.csv:3: cell 1 is \"#WERT!\""));
  EXPECT_TRUE(refuses("r;z;amperes\n150;0;1.200\n", "could mark decimals or thousands"));
  EXPECT_TRUE(refuses("R_MM,Z_MM,CURRENT_MA\n1,2,3\n", "MA could be mA or MA"));
  EXPECT_TRUE(refuses("1,2,3\n", "has 3 columns, but 2 are named", "r,z"));
}

TEST_F(Tables, WhoseSkippedTextStatesAnotherUnitAreRefused) {
  for (const char* text : {
           "r,z,amperes # mm, mm, A\n1,2,3\n",
           "# r z amperes  # mm mm A\n1 2 3\n",
           "r,z,amperes\n1,2,3\n# all lengths in mm\n",
           "r,z,amperes\n1,2,3 # mm\n",
           "r,z,amperes,all lengths in mm\n1,2,3,\n",
           "r,,z,,amperes,\n1,mm,2,mm,3,A\n",
           "r,r unit,z,z unit,amperes\n1,mm,2,mm,3\n",
       }) {
    EXPECT_TRUE(refuses(text, "r has no unit, and could be in m or in mm")) << text;
    EXPECT_EQ(read(text, "r (m),z (m),amperes"), (Numbers{1, 2, 3, 1})) << text;
  }
  for (const auto& [text, message] : std::vector<std::pair<std::string, std::string>>{
           {"freq,G',G''  # freq in rad/s\n1,2,3\n", "could be in Hz or in rad/s"},
           {"freq,G',G''\n1,2,3\n# frequency in rad/s\n", "t.csv:3: frequency has no unit"},
           {"# Frequency in GHz\n1,2,3\n", "could be in Hz or in GHz"},
           {"f (Hz),aT*f (Hz),G',G''\n1,10,2,3\n", "column 2 could be another frequency"}})
    EXPECT_TRUE(rejects(message, [&] { io::read_moduli(files.write("t.csv", text), ""); }));
  for (const std::string title : {"Time in ms\nt,u\n", "Horizontal Units,ms\nTIME,CH1\n"}) {
    const std::string path = files.write("t.csv", title + "0,1\n100,2.5\n");
    EXPECT_TRUE(rejects("could be in s or in ms", [&] { io::Signal(path, {}, "s").next(); }));
    EXPECT_EQ(io::Signal(path, {}, "ms").time_column, 0);
  }
  const std::string path = files.write("t.csv", "Second day, 5 ms apart\nt,u\n0,1\n100,2.5\n");
  EXPECT_EQ(io::Signal(path, {}, "h").time_column, 0);
}

TEST_F(Tables, OfSignalsLoseNoRowAndGainNoChannel) {
  for (const auto& [text, message] : std::vector<std::pair<std::string, std::string>>{
           {"a;b\n1;2\n#NV;4\n5;6\n", "t.csv:3: cell 1 is \"#NV\""},
           {"u\n1\n#VALEUR!\n3\n", "t.csv:3: cell 1 is \"#VALEUR!\""},
           {"u\n1\n########\n3\n", "t.csv:3: could be a comment, or a row"},
           {"a;b\n#N/B;4\n5;6\n", "t.csv:2: could be a comment, or a row"},
           {"0\n1.0\n2.5\n", "could be a header, as pandas writes it"},
           {"0,1,2,3\n1,0,2,0.1\n", "could be a header, as pandas writes it"},
           {",0\n0,1.0\n1,2.5\n", "is a header of pandas, over row numbers"},
           {"u\n-\n2.5\n", "t.csv:2: \"-\" could be part of the header, or a row"},
           {"a,b\nOVLD,OVLD\n3,4\n", "t.csv:2: \"OVLD,OVLD\" could be part of the header"},
           {"u\n\n2.5\n3\n", "t.csv:2: a blank line could be a missing value"},
           {"id,a\n7,2.5\n9,3\n", "column 1, \"id\", could be data or labels"},
           {"i,a\n1,2.5\n2,3\n", "column 1, \"i\", could be data or labels"},
           {"U, V\n1,0\n2,5\n", "could be one number or two"}})
    EXPECT_TRUE(rejects(message, [&] { io::Signal(files.write("t.csv", text), {}).next(); }));
  for (const char* text : {"0\n1\n2.5\n4\n", "u\nV\n0\n#checked\n1\n2.5\n4\n", "I,V\n0,1\n2.5,4\n",
                           "u\n0\n\n1\n\n2.5\n\n4\n", "v (m/s),G (mS)\n0,1\n2.5,4\n"}) {
    io::Signal signal(files.write("t.csv", text), {});
    EXPECT_EQ(signal.next().real, (Numbers{0, 1, 2.5, 4})) << text;
    EXPECT_FALSE(signal.time_column) << text;
  }
  for (const std::string header :
       {"Elapsed Time (s),u", "Zeit [s],U (V)", "x-axis,1\nsecond,Volt"}) {
    const io::Signal signal(files.write("t.csv", header + "\n0,1\n0.1,2.5\n"), {});
    EXPECT_EQ(signal.time_column, 0) << header;
    EXPECT_EQ(signal.time_unit, "s") << header;
  }
}

TEST_F(Tables, OfModuliHaveTheNamesOfRheometers) {
  for (const char* text :
       {"omega,G',G''\n2,8,4\n", "G\" (Pa);G' (kPa);w (1/s)\n4000;8;2\n",
        "Angular frequency Storage modulus Loss factor\n2 8 0.5\n",
        "w,Storage Modulus E',Loss Modulus E'',T\nrad/s,MPa,MPa,K\n2,8,4,300\n"}) {
    const io::Spectrum spectrum = io::read_moduli(files.write("t.csv", text), "");
    EXPECT_EQ(spectrum.places, Numbers{2}) << text;
    EXPECT_EQ(spectrum.values.at(0), std::complex(8.0, 4.0)) << text;
  }
}

/// Writes a known table in one of the ways of people and their programs.
class Scribe {
 public:
  explicit Scribe(unsigned seed) : random_(seed) {}

  /// `names` has the spellings of each column, and its factor in each. The first is the plain one.
  using Spellings = std::vector<std::vector<std::tuple<std::string, std::string, double>>>;
  std::string write(const Numbers& values, const Spellings& names, bool may_shuffle) {
    separator_ = pick({",", ",", ", ", ";", "\t", " ", "   ", "|"});
    const bool has_header = !may_shuffle || chance(85);
    const bool below = chance(25);
    const bool commas = separator_[0] != ',' && chance(25);
    std::vector<std::size_t> order(names.size());
    std::iota(order.begin(), order.end(), 0);
    for (std::size_t i = 1; has_header && may_shuffle && i < order.size(); ++i)
      std::swap(order[i], order[random_() % (i + 1)]);
    const bool labels = chance(25);
    const bool notes = chance(30);

    Words header;
    Words units;
    Numbers factors;
    const std::string style = pick({"{} ({})", "{} [{}]", "{}/{}", "{}_{}", "{} in {}"});
    for (const std::size_t c : order) {
      const auto& [name, unit, factor] = names[c][has_header ? random_() % names[c].size() : 0];
      header.push_back(below || unit.empty() ? name : fmt::format(fmt::runtime(style), name, unit));
      units.push_back(unit.empty() ? pick({"", "-"}) : unit);
      factors.push_back(factor);
    }
    std::string text =
        pick({"", "", "\xEF\xBB\xBF"}) +
        pick({"", "", "Run 7 of the probe\n", "# Saved on 2026-03-01\n\n", "Bench B\n\n"});
    if (has_header) {
      const std::string mark = pick({"", "", "", "# ", "%"});
      if (chance(20)) text += line({"Gain", "2.5"}) + line({"Operator", "A. N. Other"});
      text += mark + line(header, labels ? "name" : nullptr, notes ? "note" : nullptr);
      if (below) text += mark + line(units, labels ? "" : nullptr);
    }
    for (std::size_t first = 0; first < values.size(); first += names.size()) {
      Words cells;
      for (std::size_t i = 0; i < order.size(); ++i) {
        const double value = values[first + order[i]] * factors[i];
        cells.push_back(
            fmt::format(fmt::runtime(pick({"{}", "{}", "{:#}", "{:.8E}", "{:+}"})), value));
        if (commas) std::ranges::replace(cells.back(), '.', ',');
      }
      const std::string label = pick({"main", "coil #2", "#3", "B 4", "upper left one"});
      const std::string note =
          pick({"", "", "ok", "checked by the day shift", "see 12", "3 spare", "50 %"});
      text += line(cells, labels ? label.c_str() : nullptr, notes ? note.c_str() : nullptr);
      if (!notes && chance(10))
        text.insert(text.size() - 1, pick({" # as built, in 2019", " % the one at the top"}));
      if (chance(10)) text += pick({"\n", "# checked\n", line(Words(order.size()))});
    }
    return text;
  }

 private:
  bool chance(unsigned percent) { return random_() % 100 < percent; }
  std::string pick(const Words& words) { return words[random_() % words.size()]; }
  std::string line(Words cells, const char* label = nullptr, const char* note = nullptr) {
    if (label != nullptr) cells.insert(cells.begin(), label);
    if (note != nullptr) cells.emplace_back(note);
    if (chance(10)) {
      for (std::string& cell : cells) cell = fmt::format("\"{}\"", cell);
    }
    return fmt::format("{}\n", fmt::join(cells, separator_));
  }

  std::mt19937 random_;
  std::string separator_;
};

// The values and the factors are exact in binary or whole, so the results are exact.
TEST_F(Tables, WrittenInRandomWaysGiveTheCleanResultOrARefusal) {
  const Numbers coils{0.25, 0, 1200.5, 2, 0.125, -50, 0.375, 1, 20.25};
  const Numbers signal{0, 3, 0.5, 0.25, 300.5, 1, 1, -578, 0.75};
  constexpr unsigned trials = 1500;
  std::array<unsigned, 2> understood{};
  for (unsigned seed = 0; seed < trials; ++seed) {
    const std::size_t rows = 1 + seed % 3;
    Numbers clean;
    for (std::size_t i = 0; i < 3 * rows; i += 3)
      clean.insert(clean.end(), {coils[i], coils[i + 1], coils[i + 2], 1});
    Scribe scribe(seed);
    std::string text =
        scribe.write({coils.data(), coils.data() + 3 * rows},
                     {{{"r", "", 1}, {"Radius", "m", 1}, {"R", "mm", 1000}},
                      {{"z", "", 1}, {"Z", "m", 1}, {"z", "cm", 100}, {"z", "mm", 1000}},
                      {{"amperes", "", 1}, {"Current", "A", 1}, {"current", "mA", 1000}}},
                     true);
    try {
      ASSERT_EQ(read(text), clean) << "seed " << seed << '\n' << text;
      ++understood[0];
    } catch (const InvalidArgument& error) {
      ASSERT_NE(std::string(error.what()).find("t.csv"), std::string::npos) << error.what();
    }
    clean.assign(signal.data(), signal.data() + 3 * rows);
    text = scribe.write(clean,
                        {{{"t", "", 1}, {"Time", "s", 1}, {"time", "ms", 1}},
                         {{"stress", "", 1}, {"Shear stress", "MPa", 1}, {"25", "", 1}},
                         {{"b", "", 1}, {"Channel 2", "V", 1}, {"50", "", 1}}},
                        false);
    try {
      io::Signal found(files.write("t.csv", text), {});
      ASSERT_EQ(found.next().real, clean) << "seed " << seed << '\n' << text;
      ASSERT_EQ(found.time_column, 0) << "seed " << seed << '\n' << text;
      ++understood[1];
    } catch (const InvalidArgument& error) {
      ASSERT_NE(std::string(error.what()).find("t.csv"), std::string::npos) << error.what();
    }
  }
  // Many of these files are ambiguous, but refusing them all would not do.
  for (const unsigned count : understood) EXPECT_GT(count, trials / 2);
}

class TableCommands : public Commands {};
INSTANTIATE_TEST_SUITE_P(, TableCommands, ::testing::Values("cpu"));

TEST_P(TableCommands, TakeTheUsersWordForWhatIsInDoubt) {
  const std::string sum = "convolve s.csv --dt 1 --kernel power --alpha 1 --between constant ";
  files.write("s.csv", "0,1\n3.0,0.5\n2.0,4.0\n");
  expect_refusal(sum + "-o out.csv",
                 "s.csv:1: \"0,1\" could be a header, as pandas writes it, or a row");
  EXPECT_EQ(result_of(sum + "--header-lines 1", "y.csv").real, (Numbers{0, 0, 2, 4}));
  EXPECT_EQ(result_of(sum + "--header-lines 0 --columns -,b", "y.csv").real,
            (Numbers{0, 0.5, 4.5}));
  files.write("s.csv", "Spannung\n1,5\n2,25\n");
  expect_refusal(sum + "-o out.csv", "s.csv:2: \"1,5\" could be one number or two");
  EXPECT_EQ(result_of(sum + "--columns u", "y.csv").real, (Numbers{0, 2.25}));
  EXPECT_EQ(result_of(sum + "--columns u,v", "y.csv").real, (Numbers{0, 0, 2, 25}));
  files.write("s.csv", "# name: a\n1\n2\n\n# name: b\n3\n4\n");
  expect_refusal(sum + "-o out.csv", "s.csv:5: a second table");
  files.write("s.csv", ",a\n0,1.5\n1,2.5\n");
  expect_refusal(sum + "-o out.csv", "could be data or row numbers");
  expect_refusal(sum + "--columns other.csv=a -o out.csv", "is for no table");
  files.write("s.csv", ",0\n0,1.5\n1,2.5\n");
  EXPECT_EQ(result_of(sum + "--header-lines 1 --columns=-,a,...", "y.csv").real, (Numbers{0, 2.5}));
  files.write("s.csv", "u\n\n1\n####\n2\n");
  EXPECT_EQ(result_of(sum + "--unclear-lines skip", "y.csv").real, (Numbers{0, 2}));
  files.write("s.csv", "name,u\nfirst,1\n#2,2\nlast,4\n");
  EXPECT_EQ(result_of(sum + "--unclear-lines skip", "y.csv").real, (Numbers{0, 4}));
  EXPECT_EQ(result_of(sum + "--unclear-lines read", "y.csv").real, (Numbers{0, 2, 6}));
  files.write("s.csv", "a;b\n0;0\n1.250;2\n");
  EXPECT_EQ(result_of(sum + "--decimal point", "y.csv").real, (Numbers{0, 0, 1.25, 2}));
  EXPECT_EQ(result_of(sum + "--decimal comma", "y.csv").real, (Numbers{0, 0, 1250, 2}));
  files.write("s.csv", "a;b\n0;0\n1.25;2\n");
  expect_refusal(sum + "--decimal comma -o out.csv", "s.csv:3: cell 1 is \"1.25\"");
  expect_refusal(sum + "-o -", "give /dev/stdout");

  files.write("rings.csv", "1,0\n2,0.5\n");
  files.write("q.csv", "r,z,m0\n1,0,1\n2,0.5,2\n");
  expect_refusal("rings rings.csv --strengths q.csv -o out.csv", "could be data or labels");
}

// On the axis of a loop of radius 3, at a height of 4, B = mu0 I 9 / 250.
TEST_P(TableCommands, NameTheColumnsOfEachFile) {
  files.write("loop.csv", "Strom,Lage,Halbmesser\n2,0,300\n");
  const Numbers point{4000, 0};
  io::ArrayWriter targets(files.path("x.npy"));
  targets.write(host_view(point.data(), 1, 2));
  targets.commit();
  const io::NumberArray field = result_of(
      "coils --columns 'I (kA),z (m),r (cm)' loop.csv --targets x.npy --columns x.npy=z/mm,r/mm",
      "b.csv");
  EXPECT_NEAR(field.real.at(1) / (1.25663706127e-6 * 2000 * 9 / 250), 1, 1e-12);
}

}  // namespace
}  // namespace kernfold::test
