#include "tools/benchmarks/floor.h"

#include <sys/socket.h>
#include <sys/uio.h>

#include <cstring>

#include "gateway/io/listener.h"
#include "gateway/scsi/sectors.h"

namespace splaygate::bench {
namespace {

using iscsi::Header;

constexpr size_t kFloorWindow = 128;

}  // namespace

std::optional<Header> take_request(Bytes& input) {
  if (input.size() < Header::kSize) return std::nullopt;
  const Header request(input);
  const size_t data = request.get(iscsi::kDataLength);
  const size_t size = Header::kSize + data + iscsi::padding_for(data);
  if (input.size() < size) return std::nullopt;
  input = input.subspan(size);
  return request;
}

Extent range_read_by(const Header& request) {
  if (iscsi::opcode_of(request) == iscsi::Opcode::kLogin) return {};
  const scsi::Cdb cdb(request.get(iscsi::command::kCdb));
  return {scsi::Sectors::of(cdb).first * 512, request.get(iscsi::command::kExpectedLength)};
}

Header answer_to(const Header& request, uint32_t status_number) {
  const bool login = iscsi::opcode_of(request) == iscsi::Opcode::kLogin;
  const uint32_t length = login ? 0 : request.get(iscsi::command::kExpectedLength);
  Header answer = iscsi::make_header(length > 0 ? iscsi::Opcode::kDataIn : iscsi::Opcode::kResponse,
                                     request.get(iscsi::kTaskTag));
  if (login) answer.set(iscsi::kOpcode, iscsi::Opcode::kLoginResponse);
  answer.set(iscsi::transfer::kHasStatus, length > 0);
  answer.set(iscsi::kDataLength, length);
  answer.set(iscsi::kStatSn, status_number);
  answer.set(iscsi::kMaxCmdSn, request.get(iscsi::kCmdSn) + kFloorWindow - 1);
  return answer;
}

Floor::Floor(uint64_t bytes) : disk_(bytes), listener_(rig::listen_on(port_.number())) {
  std::memset(disk_.data(), 1, bytes);
  thread_ = std::thread([this] {
    while (const io::Fd socket{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)}) serve(socket.get());
  });
}

Floor::~Floor() {
  shutdown(listener_.get(), SHUT_RDWR);
  thread_.join();
}

void Floor::serve(int socket) const {
  io::disable_nagle(socket);
  std::vector<uint8_t> input(kFloorWindow * Header::kSize);
  std::vector<Header> answers(kFloorWindow);
  std::vector<iovec> output;
  uint32_t status_number = 0;
  for (size_t held = 0;;) {
    const ssize_t count = recv(socket, &input[held], input.size() - held, 0);
    if (count <= 0) return;
    Bytes rest = Bytes(input).first(held + static_cast<size_t>(count));

    output.clear();
    for (Header* answer = answers.data(); const std::optional<Header> request = take_request(rest);
         ++answer) {
      *answer = answer_to(*request, status_number++);
      output.push_back({const_cast<uint8_t*>(answer->bytes().data()), Header::kSize});
      if (const Extent range = range_read_by(*request); !range.empty())
        output.push_back({disk_.data() + range.offset, range.length});
    }
    if (writev(socket, output.data(), static_cast<int>(output.size())) < 0) return;
    held = rest.size();
    std::memmove(input.data(), rest.data(), held);
  }
}

}  // namespace splaygate::bench
