#pragma once

#include "blockcache/journal/destager.h"
#include "blockcache/journal/disk_binding.h"
#include "blockcache/journal/journal.h"

namespace splaygate::journal {

// An operator's ways out for a volume whose records cannot all be destaged. Each may be tried again.
class Salvager : Immovable {
 public:
  // The stage that appends the records.
  class Appender {
   public:
    // Whether a change, or the log's retirement, is under way.
    virtual bool is_writing() const = 0;
    virtual bool has_stopped() const = 0;
    virtual std::string problem() const = 0;

   protected:
    ~Appender() = default;
  };

  // `timeout` is for the journal's medium, and outlives it.
  Salvager(Journal& journal, VolumeLog& log, Destager& destager, const DiskBinding& binding,
           const Appender& appender, const Duration& timeout)
      : journal_(journal),
        log_(log),
        destager_(destager),
        binding_(binding),
        appender_(appender),
        timeout_(timeout) {}

  // Destages the intact records before the damage, and gives up nothing.
  Task<Result<Loss>> salvage(Time deadline);
  // Gives up all that is dirty, once no batch is on its way.
  Task<Result<Loss>> discard(Time deadline);
  // Nothing may be appended meanwhile.
  bool is_busy() const { return busy_; }

 private:
  Time now() const { return log_.shared().scheduler.now(); }

  Journal& journal_;
  VolumeLog& log_;
  Destager& destager_;
  const DiskBinding& binding_;
  const Appender& appender_;
  const Duration& timeout_;
  bool busy_ = false;
};

}  // namespace splaygate::journal
