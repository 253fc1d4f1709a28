// Files: read with a clear error, and written so that a failure leaves the old one in place.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>

#include "kernfold/error.hpp"

namespace kernfold::io {

/// Throws "where: message", where `where` is a file or "file:line".
template <class... Values>
[[noreturn]] void fail(std::string_view where, fmt::format_string<Values...> format,
                       Values&&... values) {
  throw InvalidArgument(
      fmt::format("{}: {}", where, fmt::format(format, std::forward<Values>(values)...)));
}

/// While it lives, every InputFile and OutputFile that its thread opens is entered in it. One is
/// refused if it would make an output of an input or of another output, however their paths are
/// spelled. Standard output counts as an output. Devices, such as /dev/null, are not entered.
class FileLedger {
 public:
  /// A device and an inode. For a file that is yet to be made, those of its folder, and its name.
  using Identity = std::tuple<std::uint64_t, std::uint64_t, std::string>;

  FileLedger();
  FileLedger(const FileLedger&) = delete;
  FileLedger& operator=(const FileLedger&) = delete;
  ~FileLedger();

  void add_input(const Identity& file, const std::string& path);
  void add_output(const Identity& file, const std::string& path);

 private:
  std::optional<Identity> standard_output_;
  std::map<Identity, std::string> inputs_;
  std::map<Identity, std::string> outputs_;
};

class InputFile {
 public:
  explicit InputFile(std::string path);
  /// Reads `bytes`, which came from `path` and must outlive it.
  InputFile(std::string path, std::string_view bytes);

  /// Appends up to `most` bytes, and at most 1 MB. Returns false if there was nothing left.
  bool read_more(std::string& bytes, std::int64_t most = 1 << 16);
  void read_rest(std::string& bytes);
  /// Only for a file that has a size.
  void seek(std::int64_t offset);

  /// In bytes. A pipe has none.
  [[nodiscard]] std::optional<std::int64_t> size() const { return size_; }
  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  struct Close {
    void operator()(std::FILE* file) const { static_cast<void>(std::fclose(file)); }
  };

  std::string path_;
  std::unique_ptr<std::FILE, Close> file_;
  std::optional<std::int64_t> size_;
};

std::string read_file(const std::string& path);

/// Writes beside `path`, and takes its place on commit(). Without a commit nothing is left behind.
/// A read-only file is refused, even for root. A pipe, a device, and a stream that the process
/// already has, such as standard output, are written directly, from where they stand.
class OutputFile {
 public:
  explicit OutputFile(std::string path);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  void write(std::string_view bytes);
  /// Writes over the first bytes.
  void rewrite_start(std::string_view bytes);
  void commit();

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  void open_temporary();
  [[noreturn]] void fail_with_errno() const;

  std::string path_;
  std::filesystem::path target_;  ///< Where `path_` leads, if it is a link.
  std::string temporary_;         ///< Empty for what is written directly.
  bool is_named_ = true;          ///< Whether `temporary_` exists before the commit.
  std::size_t unsent_ = 0;        ///< The bytes that the disk has not been told of.
  std::FILE* file_ = nullptr;
};

}  // namespace kernfold::io
