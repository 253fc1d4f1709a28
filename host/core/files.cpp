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

}  // namespace

InputFile::InputFile(std::string path)
    : path_(std::move(path)), file_(std::fopen(path_.c_str(), "rb")) {
  if (!file_) fail(path_, "cannot be opened: {}", last_error());
  std::error_code unknown;
  if (const auto size = fs::file_size(path_, unknown); !unknown) size_ = size;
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

OutputFile::OutputFile(std::string path) : path_(std::move(path)) {
  std::error_code error;
  const fs::file_status status = fs::status(path_, error);
  if (fs::exists(status) && !fs::is_regular_file(status)) {
    file_ = std::fopen(path_.c_str(), "wb");
  } else {
    target_ = fs::exists(status) ? fs::canonical(path_, error) : fs::path(path_);
    temporary_ = fmt::format("{}.{:08x}.part", target_.string(), std::random_device()());
    // Where the file system allows it, the file has no name until it is whole. Then not even a
    // process that is killed leaves anything behind.
    const fs::path folder = target_.has_parent_path() ? target_.parent_path() : ".";
    const int nameless = access("/proc/self/fd", X_OK) == 0
                             ? open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666)
                             : -1;
    is_named_ = nameless < 0;
    file_ = is_named_ ? std::fopen(temporary_.c_str(), "wbx") : fdopen(nameless, "wb");
    if (file_ != nullptr && fs::exists(status))
      fchmod(fileno(file_), static_cast<mode_t>(status.permissions()));
  }
  if (file_ == nullptr) fail_with_errno();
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
