// The login phase, its keys and CHAP. No input knows a secret, so none may get into the target that has one.
//
// An input is, for each request, the header's byte of flags and stages, and its text.
#include "gateway/iscsi/limits.h"
#include "gateway/iscsi/login.h"
#include "tests/fuzz/input.h"

namespace splaygate::test {
namespace {

void log_in(Input input) {
  iscsi::Directory directory;
  directory.targets = {{"iqn.open", {}, {}},
                       {"iqn.chap", {}, {}, {{"ws1", "initiator-secret", "gw", "target-secret"}}},
                       {"iqn.listed", {{}, {"iqn.friend"}}, {}}};
  iscsi::Login login(directory, io::Address(), iscsi::kMaxFirstBurstBytes);
  while (!input.empty() && login.state() == iscsi::Login::State::kNegotiating) {
    iscsi::Header request = iscsi::make_header(iscsi::Opcode::kLogin, 0);
    request.set(Field<1, 1>{}, input.byte());
    const iscsi::Login::Response response = login.respond(request, text_of(input.run()));
    SG_CHECK(response.text.size() <= iscsi::kLoginSegmentBytes);
    SG_CHECK(response.text.find("CHAP_R=0x") == std::string::npos);
  }
  if (login.state() != iscsi::Login::State::kSucceeded) return;
  const iscsi::SessionTerms& terms = login.terms();
  SG_CHECK(terms.target != &*std::next(directory.targets.begin()));
  SG_CHECK(terms.target != &*std::next(directory.targets.begin(), 2) || terms.initiator == "iqn.friend");
  SG_CHECK(terms.parameters.max_send_segment >= 512 && terms.parameters.max_burst >= 512);
  SG_CHECK(terms.parameters.first_burst <= iscsi::kMaxFirstBurstBytes);
}

}  // namespace
}  // namespace splaygate::test

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {  // NOLINT(*-identifier-naming)
  splaygate::test::log_in({data, size});
  return 0;
}
