#include "host/core/files.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <random>
#include <system_error>

namespace kernfold::io {

namespace fs = std::filesystem;

namespace {

std::string last_error() { return std::generic_category().message(errno); }

/// Only the command sets it.
thread_local FileLedger* current_ledger = nullptr;

/// A device has none, since it holds nothing that could be lost.
std::optional<FileLedger::Identity> identity_of(const struct stat& file) {
  if (!S_ISREG(file.st_mode) && !S_ISFIFO(file.st_mode)) return std::nullopt;
  return FileLedger::Identity{file.st_dev, file.st_ino, ""};
}

std::optional<FileLedger::Identity> identity_of_stream(int descriptor) {
  struct stat file{};
  return fstat(descriptor, &file) == 0 ? identity_of(file) : std::nullopt;
}

fs::path folder_of(const fs::path& path) {
  return path.has_parent_path() ? path.parent_path() : ".";
}

std::optional<FileLedger::Identity> identity_of_path(const fs::path& path) {
  struct stat file{};
  if (stat(path.c_str(), &file) == 0) return identity_of(file);
  if (stat(folder_of(path).c_str(), &file) != 0) return std::nullopt;
  return FileLedger::Identity{file.st_dev, file.st_ino, path.filename()};
}

bool names_a_descriptor(const fs::path& path) {
  std::error_code error;
  return fs::is_symlink(path, error) && fs::equivalent(folder_of(path), "/proc/self/fd", error);
}

/// Follows links, as far as a file, a name that is free, or one of the process's descriptors.
fs::path end_of_links(fs::path path) {
  constexpr int most_links = 40;  // As in Linux.
  std::error_code error;
  for (int i = 0; i < most_links && fs::is_symlink(path, error) && !names_a_descriptor(path); ++i)
    path = folder_of(path) / fs::read_symlink(path, error);
  return path;
}

/// The descriptor that `target` names, or that of the standard stream which goes to it.
std::optional<int> descriptor_of(const fs::path& target) {
  if (names_a_descriptor(target)) return std::stoi(target.filename());
  const auto file = identity_of_path(target);
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
    if (file && file == identity_of_stream(stream)) return stream;
  }
  return std::nullopt;
}

}  // namespace

FileLedger::FileLedger() : standard_output_(identity_of_stream(STDOUT_FILENO)) {
  current_ledger = this;
}

FileLedger::~FileLedger() { current_ledger = nullptr; }

void FileLedger::add_input(const Identity& file, const std::string& path) {
  if (file == standard_output_) fail(path, "is an input, but standard output goes to it");
  inputs_.emplace(file, path);
  if (const auto output = outputs_.find(file); output != outputs_.end())
    add_output(file, output->second);  // Which refuses it.
}

void FileLedger::add_output(const Identity& file, const std::string& path) {
  if (const auto input = inputs_.find(file); input != inputs_.end())
    fail(path, "is the same file as the input {}; write to another", input->second);
  if (const auto [output, added] = outputs_.emplace(file, path); !added)
    fail(path, "is the same file as the output {}; give each its own", output->second);
}

InputFile::InputFile(std::string path)
    : path_(std::move(path)), file_(std::fopen(path_.c_str(), "rb")) {
  if (!file_) fail(path_, "cannot be opened: {}", last_error());
  std::error_code unknown;
  if (const auto size = fs::file_size(path_, unknown); !unknown) size_ = size;
  if (const auto file = identity_of_stream(fileno(file_.get())); file && current_ledger != nullptr)
    current_ledger->add_input(*file, path_);
}

InputFile::InputFile(std::string path, std::string_view bytes)
    : path_(std::move(path)),
      file_(fmemopen(const_cast<char*>(bytes.data()), bytes.size(), "rb")),
      size_(bytes.size()) {
  if (!file_) fail(path_, "cannot be opened: {}", last_error());
}

bool InputFile::read_more(std::string& bytes, std::int64_t most) {
  const std::size_t old = bytes.size();
  bytes.resize(old + std::min<std::size_t>(most, 1 << 20));
  bytes.resize(old + std::fread(&bytes[old], 1, bytes.size() - old, file_.get()));
  if (std::ferror(file_.get()) != 0) fail(path_, "cannot be read: {}", last_error());
  return bytes.size() > old;
}

void InputFile::seek(std::int64_t offset) {
  if (fseeko(file_.get(), offset, SEEK_SET) != 0) fail(path_, "cannot be read: {}", last_error());
}

void InputFile::read_rest(std::string& bytes) {
  bytes.reserve(size_.value_or(0) + (1 << 17));
  while (read_more(bytes)) {
  }
}

std::string read_file(const std::string& path) {
  std::string bytes;
  InputFile(path).read_rest(bytes);
  return bytes;
}

OutputFile::OutputFile(std::string path) : path_(std::move(path)), target_(end_of_links(path_)) {
  if (const auto file = identity_of_path(target_); file && current_ledger != nullptr)
    current_ledger->add_output(*file, path_);
  std::error_code error;
  const fs::file_status status = fs::status(target_, error);
  if (const std::optional<int> descriptor = descriptor_of(target_)) {
    // Opening its name again would start the file afresh.
    if ((fcntl(*descriptor, F_GETFL) & O_ACCMODE) == O_RDONLY)
      fail(path_, "is open only for reading");
    file_ = fdopen(fcntl(*descriptor, F_DUPFD_CLOEXEC, 0), "wb");
  } else if (status.type() == fs::file_type::not_found) {
    open_temporary();
  } else if (fs::is_regular_file(status)) {
    // Renaming needs no right to the old file, and root has every right.
    const auto mode = static_cast<mode_t>(status.permissions());
    if ((mode & (S_IWUSR | S_IWGRP | S_IWOTH)) == 0 || access(target_.c_str(), W_OK) != 0)
      fail(path_, "is read-only; write to another file, or make it writable");
    open_temporary();
    if (file_ != nullptr) fchmod(fileno(file_), mode);
  } else {
    file_ = std::fopen(path_.c_str(), "wb");
  }
  if (file_ == nullptr) fail_with_errno();
}

// Where the file system allows it, the file has no name until it is whole. Then not even a process
// that is killed leaves anything behind.
void OutputFile::open_temporary() {
  temporary_ = fmt::format("{}.{:08x}.part", target_.string(), std::random_device()());
  const int nameless =
      access("/proc/self/fd", X_OK) == 0
          ? open(folder_of(target_).c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666)
          : -1;
  is_named_ = nameless < 0;
  file_ = is_named_ ? std::fopen(temporary_.c_str(), "wbx") : fdopen(nameless, "wb");
}

OutputFile::~OutputFile() {
  if (file_ != nullptr) static_cast<void>(std::fclose(file_));
  std::error_code ignored;
  if (!temporary_.empty()) fs::remove(temporary_, ignored);
}

void OutputFile::write(std::string_view bytes) {
  if (!bytes.empty() && std::fwrite(bytes.data(), bytes.size(), 1, file_) != 1) fail_with_errno();
  // Starting the disk now leaves `commit` little to wait for. If that fails, so will its fsync.
  if ((unsent_ += bytes.size()) < 4 << 20 || temporary_.empty()) return;
  sync_file_range(fileno(file_), 0, 0, SYNC_FILE_RANGE_WRITE);
  unsent_ = 0;
}

void OutputFile::rewrite_start(std::string_view bytes) {
  if (temporary_.empty() && identity_of_stream(fileno(file_)))
    fail(path_, "is a stream, and this format needs a file of its own");
  if (std::fseek(file_, 0, SEEK_SET) != 0) fail_with_errno();
  write(bytes);
}

void OutputFile::commit() {
  if (std::fflush(file_) != 0) fail_with_errno();
  if (!temporary_.empty() && fsync(fileno(file_)) != 0) fail_with_errno();
  if (!is_named_ && linkat(AT_FDCWD, fmt::format("/proc/self/fd/{}", fileno(file_)).c_str(),
                           AT_FDCWD, temporary_.c_str(), AT_SYMLINK_FOLLOW) != 0)
    fail_with_errno();
  if (std::fclose(std::exchange(file_, nullptr)) != 0) fail_with_errno();
  if (!temporary_.empty() && std::rename(temporary_.c_str(), target_.c_str()) != 0) {
    fail_with_errno();
  }
  temporary_.clear();
}

void OutputFile::fail_with_errno() const { fail(path_, "cannot be written: {}", last_error()); }

}  // namespace kernfold::io
