// A whole connection over a socket pair. It must end by itself once the input has.
//
// An input is a byte that chooses the login, if any, and then the stream.
#include <sys/socket.h>

#include "gateway/iscsi/connection.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/strict_disk.h"
#include "tests/support/simulated_time.h"
#include "tests/support/socket_pair.h"

namespace splaygate::test {
namespace {

Data login_for(uint8_t options) {
  if ((options & 1) != 0) return {};
  std::string keys;
  iscsi::add_key(keys, "InitiatorName", "iqn.fuzzer");
  iscsi::add_key(keys, (options & 2) != 0 ? "SessionType" : "TargetName",
                 (options & 2) != 0 ? "Discovery" : "iqn.t");
  iscsi::add_key(keys, "InitialR2T", (options & 4) != 0 ? "Yes" : "No");
  iscsi::add_key(keys, "HeaderDigest", (options & 8) != 0 ? "CRC32C" : "None");
  iscsi::add_key(keys, "DataDigest", (options & 16) != 0 ? "CRC32C" : "None");
  iscsi::add_key(keys, "MaxBurstLength", (options & 32) != 0 ? "512" : "65536");
  keys.resize(round_up(keys.size(), 4));
  iscsi::Header header = iscsi::make_header(iscsi::Opcode::kLogin, 0);
  header.set(iscsi::login::kCurrentStage, iscsi::login::Stage::kOperational);
  header.set(iscsi::login::kNextStage, iscsi::login::Stage::kFullFeature);
  header.set(iscsi::kDataLength, keys.size());
  return joined(header.bytes(), bytes_of(keys));
}

Task<> serve_and_drain(io::Loop& loop, iscsi::Connection& connection, int other_end) {
  Gate serving(loop.scheduler());
  serving.spawn(connection.run());
  Buffer discarded(16 * kKiB);
  for (int received = 1; received > 0;) received = co_await loop.receive(other_end, discarded.bytes());
  co_await serving.drained();
}

void connect(Input input) {
  static io::Loop loop;
  const uint8_t options = input.byte();
  const Data stream = joined(login_for(options), input.take(32 * kKiB));
  SocketPair sockets;
  const io::Fd& ours = sockets.near;
  SG_CHECK(send(ours.get(), stream.data(), stream.size(), MSG_DONTWAIT) == std::ssize(stream));
  shutdown(ours.get(), SHUT_WR);

  KeptLog log;
  StrictUnit disk(loop.scheduler());
  disk.memory.at_hand = (options & 64) != 0;
  iscsi::Directory directory;
  directory.targets.push_back({"iqn.t", {}, {{0, {&disk.lun.unit}}}});
  iscsi::CommandMemory memory(loop.scheduler());
  if ((options & 128) != 0) memory.share = iscsi::Share::among(iscsi::kMaxConnections);
  {
    iscsi::Connection connection(loop, log, directory, memory, std::move(sockets.far));
    loop.run(serve_and_drain(loop, connection, ours.get()));
  }
  SG_CHECK(memory.transfers.free() == iscsi::kTransferMemoryBytes);
  SG_CHECK(memory.waiting.free() == iscsi::kWaitingMemoryBytes);
}

}  // namespace
}  // namespace splaygate::test

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {  // NOLINT(*-identifier-naming)
  splaygate::test::connect({data, size});
  return 0;
}
