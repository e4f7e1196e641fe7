#include "tools/benchmarks/disk_floor.h"

#include <fcntl.h>

#include <filesystem>

#include "base/gate.h"
#include "gateway/io/file_device.h"
#include "gateway/io/listener.h"
#include "gateway/io/reader.h"
#include "gateway/io/writer.h"
#include "tools/benchmarks/floor.h"

namespace splaygate::bench {
namespace {

class DiskSession {
 public:
  DiskSession(io::Loop& loop, io::Fd socket, LocalDevice& file)
      : socket_(loop, std::move(socket)), file_(file) {}

  Task<> run() {
    Gate tasks(socket_.loop().scheduler());
    tasks.spawn(writer_.run());
    for (bool open = true; open;) {
      Bytes rest = reader_.buffered();
      while (const std::optional<iscsi::Header> request = take_request(rest)) tasks.spawn(answer(*request));
      reader_.consume(reader_.buffered().size() - rest.size());
      open = co_await reader_.refill();
    }
    writer_.finish();
    co_await tasks.drained();
  }

 private:
  Task<> answer(iscsi::Header request) {
    const Extent range = range_read_by(request);
    Buffer data;
    if (!range.empty()) {
      data = file_.buffer_for_reading(range.length);
      const Status status = co_await file_.read(range.offset, data.bytes());
      if (status != Status::kOk) socket_.abort();
    }
    writer_.add_copy(answer_to(request, status_number_++).bytes());
    writer_.add(std::move(data).freeze());
  }

  io::Socket socket_;
  io::Reader reader_{socket_};
  io::Writer writer_{socket_};
  LocalDevice& file_;
  uint32_t status_number_ = 0;
};

}  // namespace

DiskFloor::DiskFloor(const std::string& path) : listener_(rig::listen_on(port_.number())) {
  io::Fd opened(open(path.c_str(), O_RDONLY | O_DIRECT | O_NOATIME | O_CLOEXEC));
  if (!opened) throw std::runtime_error("cannot read " + path);
  thread_ = std::thread([this, path, opened = std::move(opened)]() mutable {
    io::Loop loop;
    loop.set_busy_poll(true);
    io::FileDevice file(loop, path, std::move(opened), std::filesystem::file_size(path));
    while (io::Fd socket{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)}) {
      io::disable_nagle(socket.get());
      DiskSession session(loop, std::move(socket), file);
      loop.run(session.run());
    }
  });
}

DiskFloor::~DiskFloor() {
  shutdown(listener_.get(), SHUT_RDWR);
  thread_.join();
}

}  // namespace splaygate::bench
