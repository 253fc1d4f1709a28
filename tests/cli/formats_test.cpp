#include "io/arrays.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using namespace std::string_literals;

class Files : public ::testing::Test {
 protected:
  io::NumberArray read(const std::string& name, const std::string& bytes) {
    return io::read_array(directory.write(name, bytes));
  }
  ::testing::AssertionResult refuses(const std::string& name, const std::string& bytes,
                                     const std::string& message) {
    return rejects(message, [&] { read(name, bytes); });
  }

  ScratchDirectory directory;
};

std::string utf16(const std::string& text, bool big_endian) {
  std::string bytes = big_endian ? "\xFE\xFF" : "\xFF\xFE";
  for (const char c : text) bytes += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return bytes;
}

TEST_F(Files, TablesReadAsPeopleSaveThem) {
  const std::string clean = "1.5,-2\n0.003,40\n";
  for (const std::string& text : {
           clean,
           "\xEF\xBB\xBF" + clean,
           utf16(clean, false),
           utf16(clean, true),
           "1.5,-2\r\n0.003,40"s,
           "1.5,-2\r0.003,40\r"s,
           "Run 7 of the probe\n\nrate,weight\n" + clean,
           "# rate, weight\n1.5,-2 # first\n\n0.003,40,\n,\n"s,
           "a,b\n[-],[-]\n" + clean,
           "A title\n,\n" + clean,
           "a,b,note\n1.5,-2,checked\n0.003,40,\"see 1, 2.5\"\n"s,
           "a,b,note\n1.5,-2\n0.003,40,odd one\n"s,
           "steel bar,old,grey,1.5,-2\nbrass,new,gold,0.003,40\n"s,
           "a\tname\tb\n1.5\tsample 1\t-2\n0.003\tsample 2\t40\n"s,
           "\"1.5\",\"-2\"\n\"3e-3\", \"+40\"\n"s,
           "rate;weight\n1,5;-2\n0,003;40;\n"s,
           "\"1,5\",-2\n\"0,003\",40\n"s,
           "1.5\t-2\n0.003\t40\n"s,
           "  1,5   -2\n  0,003  40\n"s,
           " 1.5D0 \xE2\x88\x92"
           "2.\n 3.d-3 4E+01\n"s,
       }) {
    const io::NumberArray table = read("table.csv", text);
    EXPECT_EQ(table.shape, (Shape{2, 2})) << text;
    EXPECT_EQ(table.real, (std::vector{1.5, -2.0, 0.003, 40.0})) << text;
  }
}

TEST_F(Files, ALoneColumnMayHaveATitleUnitsOrLabels) {
  for (const char* text : {"A title\n\"\"\nstrain\n1\n2.5\n", "strain\n(-)\n1\n2.5\n",
                           "first,1\nsecond,2.5\n", "1\n2.5\n\"\"\n"})
    EXPECT_EQ(read("table.csv", text).real, (std::vector{1.0, 2.5})) << text;
}

// Line ends and wide characters fall across the edges of the blocks that are read, and the decimal
// mark shows only after them.
TEST_F(Files, LongTablesStream) {
  std::string text;
  for (int i = 0; i < 40'000; ++i) text += std::to_string(i) + ";7\r\n";
  for (const std::string& bytes : {text + "0,5;1", utf16(text + "0,5;1", true)}) {
    io::ArrayReader reader(directory.write("long.csv", bytes));
    for (Index first = 0; first < 40'000; first += 5000) {
      const io::NumberArray part = reader.read(10'000);
      ASSERT_EQ(part.shape, (Shape{5000, 2}));
      EXPECT_EQ(part.real[0], first);
      EXPECT_EQ(part.lines.back(), first + 5000);
    }
    EXPECT_EQ(reader.read(10'000).real, (std::vector{0.5, 1.0}));
    EXPECT_EQ(reader.read(10'000).shape.size(), 0);
  }
}

TEST_F(Files, TablesHoldComplexNumbersAsNumPyWritesThem) {
  const io::NumberArray table = read("table.txt", "4 (1e0+2.5e-1j)\n-3j  (1+-2j)\n");
  EXPECT_EQ(table.real, (std::vector<double>{4, 1, 0, 1}));
  EXPECT_EQ(table.imaginary, (std::vector<double>{0, 0.25, -3, -2}));
}

TEST_F(Files, BadTablesNameTheLineAndCause) {
  EXPECT_TRUE(
      refuses("t.csv", "a,b\n1,2\n\n3\n", "t.csv:4: has 1 cells, but the table has 2 columns"));
  EXPECT_TRUE(refuses("t.csv", "a,b\n1,2\n3,4,5\n", "t.csv:3: cell 3 is \"5\""));
  EXPECT_TRUE(refuses("t.csv", "1,2,3\n4,,6\n", "t.csv:2: cell 2 is empty"));
  EXPECT_TRUE(refuses("t.csv", "1\t2\t3\n4\t\t6\n", "t.csv:2: "));
  EXPECT_TRUE(refuses("t.csv", "1,2\n3,x\n", "t.csv:2: cell 2 is \"x\""));
  EXPECT_TRUE(refuses("t.csv", "1.O,2\n3,4\n", "t.csv:1: cell 1 is \"1.O\""));
  EXPECT_TRUE(refuses("t.csv", "1\n#N/A\n2\n", "t.csv:2: cell 1 is \"#N/A\""));
  EXPECT_TRUE(refuses("t.csv", "1\n2\nnan\n", "t.csv:3: nan is not a finite number"));
  EXPECT_TRUE(refuses("t.csv", "1e999\n", "t.csv:1: inf is not a finite number"));
  EXPECT_TRUE(refuses("t.csv", "1,234\n5,678\n", "t.csv:1: \"1,234\" could be one number or two"));
  EXPECT_TRUE(refuses("t.csv", "1,5\n0,05\n", "t.csv:2: \"0,05\" could be one number or two"));
  EXPECT_TRUE(refuses("t.csv", "\"1,234\",5\n", "decimals or thousands"));
  EXPECT_TRUE(refuses("t.csv", "1,5;2\n1.23;5\n", "t.csv:1: \"1,5\" has a comma"));
  EXPECT_TRUE(refuses("t.csv", "n/a\n2\n", "t.csv:1: cell 1 is \"n/a\""));
  EXPECT_TRUE(refuses("t.csv", "x,2,3\n4,5,6\n", "t.csv:1: cell 1 is \"x\""));
  EXPECT_TRUE(refuses("t.csv", "1\n\"\"\n2\n", "t.csv:2: the row is empty"));
  EXPECT_TRUE(refuses("t.csv", "a,b\n,\n1,2\n", "t.csv:2: the row is empty"));
  EXPECT_TRUE(refuses("t.csv", "1.5 mV\n2 V\n", "t.csv:1: cell 2 is \"mV\""));
  EXPECT_TRUE(refuses("t.csv", "a\n1\n-\n", "t.csv:3: cell 1 is \"-\""));
  EXPECT_TRUE(refuses("t.csv", "1\n(2)\n", "t.csv:2: cell 1 is \"(2)\""));
  EXPECT_TRUE(refuses("t.csv", "rate,weight\n", "no rows of numbers"));
  EXPECT_TRUE(refuses("t.csv", "PK\x03\x04\0\0"s, "is a ZIP archive"));
  EXPECT_TRUE(refuses("t.csv", "1\0\n\0"s, "not a text file"));
  EXPECT_TRUE(rejects("missing.csv: cannot be opened",
                      [&] { io::read_array(directory.path("missing.csv")); }));
}

std::string npy(const std::string& type, const std::string& shape, const std::string& data,
                bool fortran = false, char version = 1) {
  const std::string header = "{'descr': " + type +
                             ", 'fortran_order': " + (fortran ? "True" : "False") +
                             ", 'shape': " + shape + ", }\n";
  return "\x93NUMPY"s + version + '\0' + static_cast<char>(header.size()) +
         std::string(version == 1 ? 1 : 3, '\0') + header + data;
}

TEST_F(Files, NpyReadsEveryLayout) {
  const auto values = [&](const std::string& bytes) { return read("a.npy", bytes).real; };
  EXPECT_EQ(values(npy("'>f8'", "()", "\xBF\xF8\0\0\0\0\0\0"s)), std::vector{-1.5});
  EXPECT_EQ(values(npy("'<f4'", "(1,)", "\0\0\x20\x41"s, false, 2)), std::vector{10.0});
  EXPECT_EQ(values(npy("'<f2'", "(1,)", "\0\xBE"s, false, 3)), std::vector{-1.5});
  EXPECT_EQ(values(npy("'>i2'", "(2L,)", "\xFF\xFE\x01\0"s)), (std::vector<double>{-2, 256}));
  EXPECT_EQ(values(npy("'|u1'", "(2, 3)", "\1\4\2\5\3\6", true)),
            (std::vector<double>{1, 2, 3, 4, 5, 6}));
  EXPECT_EQ(read("a.npy", npy("'>c8'", "(1,)", "\0\0\0\0\x40\0\0\0"s)).imaginary, std::vector{2.0});
}

TEST_F(Files, NpyComesInParts) {
  constexpr Index rows = 1300;
  for (const bool fortran : {false, true}) {
    // Entry (i, j, k) is 6 i + 3 j + k.
    std::string data;
    for (Index e = 0; e < 6 * rows; ++e) {
      const Index value = fortran ? e % rows * 6 + e / rows % 2 * 3 + e / rows / 2 : e;
      data += {static_cast<char>(value % 256), static_cast<char>(value / 256)};
    }
    io::ArrayReader reader(directory.write("a.npy", npy("'<u2'", "(1300, 2, 3)", data, fortran)));
    Index done = 0;
    for (io::NumberArray part; !(part = reader.read(100)).real.empty();) {
      ASSERT_EQ(part.shape, (Shape{std::min<Index>(fortran ? 512 : 16, rows - done / 6), 2, 3}));
      EXPECT_EQ(part.locate(5), fmt::format("{}[{}, 1, 2]", part.path, done / 6));
      for (const double value : part.real) ASSERT_EQ(value, done++);
    }
    EXPECT_EQ(done, 6 * rows);
  }
}

TEST_F(Files, BadNpyNamesTheCause) {
  EXPECT_TRUE(refuses("a.npy", "1,2\n", "is not a .npy file"));
  EXPECT_TRUE(refuses("a.npy", npy("'<f8'", "(1,)", "").substr(0, 20), "ends inside its header"));
  EXPECT_TRUE(
      refuses("a.npy", npy("'<f8'", "(1000000000000,)", "12345678"), "needs 8000000000000"));
  EXPECT_TRUE(refuses("a.npy", npy("'<f8'", "(4294967296, 4294967296)", ""), "2^56"));
  EXPECT_TRUE(refuses("a.npy", npy("'<f8'", "(x,)", ""), "no valid 'shape'"));
  EXPECT_TRUE(refuses("a.npy", npy("'|O'", "(1,)", ""), "has the type '|O'"));
  EXPECT_TRUE(refuses("a.npy", npy("'<f8'", "()", "", false, 4), "version 4"));
  EXPECT_TRUE(
      refuses("a.npy", npy("'>f4'", "(1, 2)", "\0\0\0\0\x7F\x80\0\0"s), "a.npy[0, 1]: inf"));
}

TEST_F(Files, ArraysComeBackBitForBit) {
  const std::vector<double> values{1, 234, 0.1, -1e-300, 5e-324, 1.0 / 3};
  for (const char* name : {"a.npy", "a.csv"}) {
    for (const Index rows : {1, 3, 6}) {
      io::ArrayWriter file(directory.path(name));
      for (Index row = 0; row < rows; ++row)
        file.write(host_view(values.data() + row * 6 / rows, 1, 6 / rows));
      file.commit();
      const io::NumberArray array = io::read_array(directory.path(name));
      EXPECT_EQ(array.shape, (Shape{rows, 6 / rows}));
      EXPECT_EQ(array.real, values);
    }
  }
}

TEST_F(Files, AnAbandonedWriteLeavesTheOldFile) {
  const std::string path = directory.write("kept.csv", "old");
  io::OutputFile(path).write("new");
  EXPECT_EQ(io::read_file(path), "old");
  EXPECT_EQ(directory.file_count(), 1);
}

}  // namespace
}  // namespace kernfold::test
