#pragma once

#include <functional>
#include <memory>

#include "base/block/local_device.h"
#include "base/gate.h"

namespace splaygate::tier {

// Aligned memory, which an operation that was given up keeps alive. Copies share it.
struct Pages {
  static Pages allocate(size_t size) { return of(Buffer::aligned(size)); }
  static Pages of(Buffer buffer) {
    const MutableBytes bytes = buffer.bytes();
    return {bytes, std::move(buffer).freeze()};
  }
  Pages part(size_t at, size_t length) const { return {bytes.subspan(at, length), slice.part(at, length)}; }

  MutableBytes bytes;
  Slice slice;
};

// A medium on which every wait ends. Its first failure is final: nothing reaches the medium after that,
// which can go once the drive is idle.
class Drive : Immovable {
 public:
  static constexpr Duration kReadPatience = std::chrono::seconds(2);
  // An operation that takes this long is a failure.
  static constexpr Duration kPatience = std::chrono::seconds(15);

  Drive(Scheduler& scheduler, LocalDevice& medium, std::function<void()> on_failure)
      : scheduler_(scheduler),
        medium_(medium),
        on_failure_(std::move(on_failure)),
        writing_(scheduler),
        timing_(scheduler),
        gate_(scheduler) {}

  Pages pages_for_reading(size_t size) {
    return ok() ? Pages::of(medium_.buffer_for_reading(size)) : Pages::allocate(size);
  }
  Task<Status> read(uint64_t offset, const Pages& into);
  // Gives up after kReadPatience, and at once while another such read is overdue. That is not a failure.
  Task<Status> read_promptly(uint64_t offset, const Pages& into);
  Task<Status> write(uint64_t offset, const Pages& data, bool durable);
  Task<Status> sync();

  // How many writes it has begun, and word of the next.
  uint64_t writes() const { return writes_; }
  Signal& writing() { return writing_; }

  void fail(std::string reason);
  bool ok() const { return !problem_; }
  const std::optional<std::string>& problem() const { return problem_; }
  // Whether the medium has ended all that it was given.
  bool idle() const { return gate_.empty(); }

 private:
  struct Call : Linked {
    Call(Scheduler& scheduler, const char* what, Slice bytes)
        : name(what), memory(std::move(bytes)), ended(scheduler) {}

    const char* name;
    Slice memory;
    Time overdue_at = kNever;
    bool done = false;
    Signal ended;
  };

  Task<Status> await(Task<Status> operation, const char* name, Slice memory, Duration patience);
  Wait wait_for(Call& call, Duration patience);
  Task<> time_prompt_reads();
  Task<> perform(Task<Status> operation, std::shared_ptr<Call> call);
  Task<> outwait(std::shared_ptr<Call> call);
  void give_up(const Call& call);

  Scheduler& scheduler_;
  LocalDevice& medium_;
  std::function<void()> on_failure_;
  std::optional<std::string> problem_;
  size_t overdue_ = 0;
  LinkedList<Call> prompt_reads_;
  uint64_t writes_ = 0;
  Signal writing_;
  Gate timing_;
  Gate gate_;
};

}  // namespace splaygate::tier
