// What a command may write over, and what it may not.
#include <filesystem>

#include "tests/cli/commands.hpp"

namespace kernfold::test {
namespace {

class Outputs : public ::testing::Test {
 protected:
  void SetUp() override {
    files.write("a.qui", plate);
    files.write("a.lst", "C a.qui 2 0 0 0\n");
    files.write("pairs.csv", "1,0,1,0.1\n");
  }

  /// The line is for the shell, in which `k` is the command. Standard error is returned.
  std::string shell(const std::string& line, int status) {
    const ScratchDirectory streams;
    const int code = std::system(fmt::format("cd '{}' && k() {{ '{}' \"$@\" --backend cpu; }} && "
                                             "{{ {}; }} >/dev/null 2>'{}'",
                                             files.path(), built_file("bin/kernfold"), line,
                                             streams.path("error"))
                                     .c_str());
    const std::string error = io::read_file(streams.path("error"));
    EXPECT_EQ(WEXITSTATUS(code), status) << line << '\n' << error;
    return error;
  }

  /// One message, and no file made or changed.
  void refuses(const std::string& line, const std::string& message) {
    const auto contents = [&] {
      std::map<std::string, std::string> all;
      for (const auto& entry : std::filesystem::directory_iterator(files.path()))
        all[entry.path()] = entry.is_regular_file() ? io::read_file(entry.path()) : "";
      return all;
    };
    const auto before = contents();
    const std::string error = shell(line, 2);
    EXPECT_NE(error.find(message), std::string::npos) << error;
    EXPECT_EQ(std::ranges::count(error, '\n'), 1) << error;
    EXPECT_EQ(contents(), before) << line;
  }

  std::string text_of(const std::string& name) { return io::read_file(files.path(name)); }

  const std::string plate = "Q a 0 0 0 1 0 0 1 1 0 0 1 0\n";
  ScratchDirectory files;
};

TEST_F(Outputs, AreNoInputUnderAnySpelling) {
  shell("ln -s a.qui soft && ln a.qui hard && ln -s . here && mkdir sub", 0);
  for (const std::string name : {"a.qui", "./a.qui", "soft", "hard", "here/sub/../a.qui"}) {
    refuses("k capacitance a.qui --csv " + name, name + ": is the same file as the input a.qui");
    refuses("k capacitance a.lst --vtk " + name, name + ": is the same file as the input a.qui");
  }
  refuses("k capacitance /dev/stdin --csv a.qui < a.qui", "as the input /dev/stdin");
  refuses("k capacitance a.qui >> a.qui", "a.qui: is an input, but standard output goes to it");
  refuses("k capacitance a.qui --csv /dev/stdin < a.lst", "/dev/stdin: is open only for reading");
}

TEST_F(Outputs, OfEveryKindOfCommandAreChecked) {
  files.write("samples.csv", "t,value\n1,1\n2,0.5\n3,0.25\n4,0.125\n");
  files.write("nk.csv", "wavelength,n,k\n5,1.5,0\n6,1.5,0\n");
  files.write("coils.csv", "1,0,1\n");
  for (const char* line :
       {"green --pairs pairs.csv --modes 1 -o pairs.csv",
        "fit --samples samples.csv --svg samples.csv",
        "convolve samples.csv --kernel power --alpha 0.5 -o samples.csv",
        "coils coils.csv --forces coils.csv",
        "scatter --shape sphere --size 1 --wavelength 5.5 --index nk.csv --csv nk.csv"})
    refuses(std::string("k ") + line, "is the same file as the input");
}

TEST_F(Outputs, AreNoOtherOutput) {
  files.write("old", "precious");
  shell("ln old hard && ln -s new dangling && ln -s . here", 0);
  for (const char* pair : {"new --spice ./new", "new --vtk here/new", "new --spice dangling",
                           "old --spice hard", "old --spice /dev/stdout >> old"})
    refuses(std::string("k capacitance a.qui --csv ") + pair, "is the same file as the output");
  refuses("k scatter --shape sphere --size 1 --wavelength 5 --index 2 --vtk new --svg ./new",
          "./new: is the same file as the output new");
  shell("k capacitance a.qui --csv /dev/null --spice /dev/null --vtk dangling", 0);
  EXPECT_TRUE(text_of("new").starts_with("# vtk"));
}

// The mode decides, so this holds for root too.
TEST_F(Outputs, AreNotReadOnly) {
  files.write("kept", "precious");
  shell("chmod 444 kept && ln -s kept soft", 0);
  refuses("k capacitance a.qui --csv new --spice kept", "kept: is read-only");
  refuses("k green --pairs pairs.csv --modes 1 -o soft", "soft: is read-only");
}

TEST_F(Outputs, ThatAreOpenStreamsAreAppendedTo) {
  const std::string green = "k green --pairs pairs.csv --modes 2 -o ";
  shell(green + "g.csv", 0);
  for (const char* output : {"/dev/stdout >> log", "/dev/stderr 2>> log", "/dev/fd/3 3>> log",
                             "log >> log", "/dev/stdout | cat >> log"}) {
    files.write("log", "before\n");
    shell(green + output, 0);
    EXPECT_EQ(text_of("log"), "before\n" + text_of("g.csv")) << output;
  }
  shell("{ echo before; " + green + "/dev/stdout; echo after; } > log", 0);
  EXPECT_EQ(text_of("log"), "before\n" + text_of("g.csv") + "after\n");
}

}  // namespace
}  // namespace kernfold::test
