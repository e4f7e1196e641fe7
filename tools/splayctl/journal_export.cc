#include "tools/splayctl/journal_export.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <filesystem>

#include "base/block/changes.h"
#include "base/block/encrypted_device.h"
#include "base/text.h"
#include "blockcache/journal/reader.h"
#include "gateway/config/credentials.h"
#include "gateway/io/files.h"

namespace splaygate::ctl {
namespace {

[[noreturn]] void fail_at(const char* action, const std::string& path) {
  throw std::runtime_error(fmt::format("cannot {} {}: {}", action, path, io::error_text(errno)));
}

// A daemon locks the files that it uses, origins too.
io::Fd open_unused(const std::string& path, int flags) {
  io::Fd file(open(path.c_str(), flags | O_NONBLOCK | O_CLOEXEC, S_IRUSR | S_IWUSR));
  struct stat status {};
  if (!file || fstat(file.get(), &status) != 0) fail_at("open", path);
  if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
    throw std::runtime_error(path + " is neither a file nor a block device");
  if (flock(file.get(), (flags == O_RDONLY ? LOCK_SH : LOCK_EX) | LOCK_NB) != 0 && errno == EWOULDBLOCK)
    throw std::runtime_error(path + " is in use; stop the splaygate that has it, or take a copy");
  return file;
}

uint64_t size_of_file(const io::Fd& file) {
  return static_cast<uint64_t>(std::max<off_t>(0, lseek(file.get(), 0, SEEK_END)));
}

class JournalFile final : public LocalDevice {
 public:
  explicit JournalFile(std::string path)
      : path_(std::move(path)), file_(open_unused(path_, O_RDONLY)), bytes_(size_of_file(file_)) {}

  std::string location() const override { return path_; }
  uint64_t bytes() const override { return bytes_; }
  Task<Status> read(uint64_t offset, MutableBytes into) override {
    const bool is_whole =
        pread(file_.get(), into.data(), into.size(), static_cast<off_t>(offset)) == std::ssize(into);
    co_return is_whole ? Status::kOk : Status::kMediumError;
  }
  Task<Status> write(uint64_t /*offset*/, Bytes /*data*/, bool /*durable*/) override {
    co_return Status::kFailed;
  }
  Task<Status> sync() override { co_return Status::kFailed; }

 private:
  std::string path_;
  io::Fd file_;
  uint64_t bytes_;
};

class Image {
 public:
  // An empty file is given the size `needed`, and any other must have it.
  Image(std::string path, uint64_t needed) : path_(std::move(path)) {
    // O_EXCL refuses a device that is mounted.
    file_ = open_unused(path_, O_WRONLY | (std::filesystem::is_block_file(path_) ? O_EXCL : O_CREAT));
    if (size_of_file(file_) == 0 && ftruncate(file_.get(), static_cast<off_t>(needed)) != 0)
      fail_at("make", path_);
    if (size_of_file(file_) < needed) {
      throw std::runtime_error(
          fmt::format("{} has only {}, and the volume at least {}; is it a raw image of this volume?", path_,
                      format_size(size_of_file(file_)), format_size(needed)));
    }
  }

  void apply(const WriteOp& change) const {
    const Extent range = change.extent;
    if (change.kind == WriteOp::Kind::kZero &&
        fallocate(file_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(range.offset),
                  static_cast<off_t>(range.length)) == 0)
      return;
    const Slice data = contents_after(change, std::min(range.length, kMiB));
    for (Extent rest = range; !rest.empty();) {
      const Bytes part = data.bytes().subspan((rest.offset - range.offset) % kMiB);
      const ssize_t written = pwrite(file_.get(), part.data(), std::min<uint64_t>(part.size(), rest.length),
                                     static_cast<off_t>(rest.offset));
      if (written <= 0) fail_at("write", path_);
      rest = rest.from(rest.offset + static_cast<uint64_t>(written));
    }
  }
  void sync() const {
    if (fsync(file_.get()) != 0) fail_at("write", path_);
  }

 private:
  std::string path_;
  io::Fd file_;
};

class SilentLog final : public Log {
  void write(Level /*level*/, std::string_view /*line*/) override {}
};

// Its reads block, so a task ends without the clock.
template <class T>
T finish(Scheduler& scheduler, Task<T> task) {
  std::optional<T> result;
  Gate gate(scheduler);
  const auto keep = [](Task<T> running, std::optional<T>& into) -> Task<> { into.emplace(co_await running); };
  gate.spawn(keep(std::move(task), result));
  scheduler.run();
  return std::move(result).value();
}

std::unique_ptr<LocalDevice> open_journal(Scheduler& scheduler, const std::string& path,
                                          const std::string& key_file) {
  auto file = std::make_unique<JournalFile>(path);
  std::vector<uint8_t> start(kKeyAreaBytes);
  if (finish(scheduler, file->read(0, start)) != Status::kOk || !is_encrypted(start)) return file;
  if (key_file.empty()) throw std::runtime_error(path + " is encrypted; give its key with --key-file");
  Result<std::string> secret = io::read_small_file(key_file, 4 * kKiB, std::chrono::minutes(1));
  if (secret) secret = config::encryption_key_in(*secret);
  if (!secret) throw std::runtime_error("--key-file: " + secret.reason());
  const Result<Unlocked> unlocked = unlock(start, {*secret});
  if (!unlocked) throw std::runtime_error(path + ' ' + unlocked.reason());
  return std::make_unique<EncryptedDevice>(std::move(file), unlocked->key);
}

}  // namespace

Json export_journal(const std::string& journal, const std::string& volume, const std::string& image,
                    const std::string& key_file) {
  if (std::error_code missing; std::filesystem::equivalent(journal, image, missing))
    throw std::runtime_error("--to names the journal itself");
  Scheduler scheduler;
  SilentLog log;
  const std::unique_ptr<LocalDevice> medium = open_journal(scheduler, journal, key_file);
  journal::Reader reader(scheduler, log, *medium);
  if (const std::optional<Failure> failure = finish(scheduler, reader.open(volume)))
    throw std::runtime_error(failure->reason);

  const std::vector<journal::DirtyRun> pieces = reader.dirty().pieces_in(kWholeVolume);
  const Image target(image, std::max(reader.disk().bytes, pieces.empty() ? 0 : pieces.back().extent.end()));
  std::vector<std::pair<Extent, bool>> runs;
  for (const journal::DirtyRun& piece : pieces) {
    const Result<WriteOp> change = finish(scheduler, reader.read(piece));
    if (!change)
      throw std::runtime_error(fmt::format("{}; {} has only a part of the writes", change.reason(), image));
    target.apply(*change);
    const bool zeroes = change->kind == WriteOp::Kind::kZero;
    if (runs.empty() || runs.back().first.end() != piece.extent.offset || runs.back().second != zeroes)
      runs.emplace_back(Extent{piece.extent.offset, 0}, zeroes);
    runs.back().first.length += piece.extent.length;
  }
  target.sync();

  Json ranges = Json::array();
  uint64_t bytes = 0;
  for (const auto& [range, zeroes] : runs) {
    ranges.push_back({{"offset", range.offset}, {"bytes", range.length}, {"zeroes", zeroes}});
    bytes += range.length;
  }
  const std::string flaw = reader.flaw();
  return {{"volume", volume},
          {"image", image},
          {"bytes", bytes},
          {"complete", flaw.empty()},
          {"problem", flaw.empty() ? Json() : Json(flaw)},
          {"ranges", std::move(ranges)}};
}

}  // namespace splaygate::ctl
