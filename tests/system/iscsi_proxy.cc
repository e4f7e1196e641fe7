#include "tests/system/iscsi_proxy.h"

#include <sys/socket.h>

namespace splaygate::test {
namespace {

bool receive_whole(int fd, MutableBytes into) {
  return into.empty() || recv(fd, into.data(), into.size(), MSG_WAITALL) == std::ssize(into);
}

}  // namespace

IscsiProxy::Answer IscsiProxy::Answer::of_sense(uint8_t key, uint16_t code, uint8_t format) {
  const auto high = static_cast<uint8_t>(code >> 8);
  const auto low = static_cast<uint8_t>(code);
  const Data sense = format < 0x72 ? Data{format, 0, key, 0, 0, 0, 0, 10, 0, 0, 0, 0, high, low, 0, 0, 0, 0}
                                   : Data{format, key, high, low, 0, 0, 0, 0};
  return {.status = 0x02, .sense = sense};
}

IscsiProxy::IscsiProxy(rig::Lun target)
    : target_(std::move(target)),
      claim_(std::in_place),
      port_(claim_->number()),
      listener_(rig::listen_on(port_)),
      acceptor_([this] { accept_all(); }) {}

IscsiProxy::IscsiProxy(const IscsiProxy& other, const std::string& host)
    : target_(other.target_),
      port_(other.port_),
      listener_(rig::listen_on(port_, host)),
      acceptor_([this] { accept_all(); }) {}

IscsiProxy::~IscsiProxy() {
  shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  for (const Connection& connection : connections_) {
    shutdown(connection.initiator.get(), SHUT_RDWR);
    shutdown(connection.target.get(), SHUT_RDWR);
  }
  connections_.clear();
}

void IscsiProxy::set_script(Script script) {
  const std::scoped_lock lock(mutex_);
  script_ = std::move(script);
}

void IscsiProxy::answer(scsi::Opcode opcode, const Answer& answer, unsigned times) {
  const std::scoped_lock lock(mutex_);
  answers_left_ = times;
  script_.answer = [=, this](const scsi::Cdb& cdb, iscsi::Header& /*header*/) -> std::optional<Answer> {
    if (scsi::Opcode{cdb.get(scsi::kOpcode)} != opcode || answers_left_ == 0) return std::nullopt;
    --answers_left_;
    return answer;
  };
}

uint64_t IscsiProxy::commands(scsi::Opcode opcode) const {
  const std::scoped_lock lock(mutex_);
  return counts_.contains(opcode) ? counts_.at(opcode) : 0;
}

void IscsiProxy::accept_all() {
  while (io::Fd accepted = io::Fd(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC))) {
    Connection& connection =
        connections_.emplace_back(Connection{std::move(accepted), rig::connect_to(target_.port)});
    for (const bool to_target : {false, true})
      connection.threads.emplace_back([this, &connection, to_target] { carry(connection, to_target); });
  }
}

void IscsiProxy::carry(Connection& connection, bool to_target) {
  const int from = (to_target ? connection.initiator : connection.target).get();
  const int to = (to_target ? connection.target : connection.initiator).get();
  for (std::array<uint8_t, iscsi::Header::kSize> header{}; receive_whole(from, header);) {
    Pdu pdu{iscsi::Header(header), {}};
    const size_t length = pdu.header.get(iscsi::kDataLength);
    pdu.data.resize(length + iscsi::padding_for(length));
    if (!receive_whole(from, pdu.data)) break;
    pdu.data.resize(length);

    std::unique_lock lock(mutex_);
    std::vector<Pdu> onward =
        to_target ? from_initiator(connection, std::move(pdu)) : from_target(connection, std::move(pdu));
    lock.unlock();
    for (Pdu& next : onward) {
      next.header.set(iscsi::kDataLength, next.data.size());
      Data bytes = joined(next.header.bytes(), next.data);
      bytes.resize(bytes.size() + iscsi::padding_for(bytes.size()));
      send(to, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    }
  }
  shutdown(from, SHUT_RDWR);
  shutdown(to, SHUT_RDWR);
}

// A command that is not to run becomes a TEST UNIT READY, which keeps all numbers in step.
std::vector<IscsiProxy::Pdu> IscsiProxy::from_initiator(Connection& connection, Pdu pdu) {
  if (iscsi::opcode_of(pdu.header) != iscsi::Opcode::kCommand) return {std::move(pdu)};
  const scsi::Cdb cdb(pdu.header.get(iscsi::command::kCdb));
  const scsi::Opcode opcode{cdb.get(scsi::kOpcode)};
  ++counts_[opcode];
  if (opcode == scsi::Opcode::kReadCapacity10 && !std::exchange(connection.counted, true)) ++sessions_;

  Command& command = connection.commands[pdu.header.get(iscsi::kTaskTag)] = {cdb, std::nullopt};
  if (script_.answer) command.answer = script_.answer(cdb, pdu.header);
  if (command.answer && !command.answer->runs) {
    pdu.header.set(iscsi::command::kCdb, {});
    pdu.header.set(iscsi::command::kReads, false);
    pdu.header.set(iscsi::command::kWrites, false);
    pdu.header.set(iscsi::command::kExpectedLength, 0);
    pdu.data.clear();
  }
  return {std::move(pdu)};
}

std::vector<IscsiProxy::Pdu> IscsiProxy::from_target(Connection& connection, Pdu pdu) const {
  const bool has_data = iscsi::opcode_of(pdu.header) == iscsi::Opcode::kDataIn;
  if (!has_data && iscsi::opcode_of(pdu.header) != iscsi::Opcode::kResponse) return {std::move(pdu)};
  const Command command = connection.commands.at(pdu.header.get(iscsi::kTaskTag));
  if (has_data && script_.edit_data) script_.edit_data(command.cdb, pdu.data);
  if (has_data && !pdu.header.get(iscsi::transfer::kHasStatus)) return {std::move(pdu)};
  connection.commands.erase(pdu.header.get(iscsi::kTaskTag));
  if (!command.answer) return {std::move(pdu)};

  Pdu response{iscsi::make_header(iscsi::Opcode::kResponse, pdu.header.get(iscsi::kTaskTag)), {}};
  response.header.set(iscsi::kStatSn, pdu.header.get(iscsi::kStatSn));
  response.header.set(iscsi::kExpCmdSn, pdu.header.get(iscsi::kExpCmdSn));
  response.header.set(iscsi::kMaxCmdSn, pdu.header.get(iscsi::kMaxCmdSn));
  response.header.set(iscsi::kOutcome, command.answer->response);
  response.header.set(iscsi::transfer::kStatus, command.answer->status);
  const Data& sense = command.answer->sense;
  if (!sense.empty()) response.data = joined(Data{0, static_cast<uint8_t>(sense.size())}, sense);
  if (!has_data) return {std::move(response)};
  pdu.header.set(iscsi::transfer::kHasStatus, false);
  return {std::move(pdu), std::move(response)};
}

}  // namespace splaygate::test
