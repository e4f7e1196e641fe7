#pragma once

#include <string>

#include "gateway/io/reader.h"
#include "gateway/io/writer.h"
#include "gateway/peer/tls_context.h"

struct bio_st;
struct ssl_st;

namespace splaygate::peer {

enum class TlsProgress { kDone, kNeedsInput, kFailed };

// One end of a connection. It never waits: it takes what has arrived at `input`, and queues on `output`.
// A failure is final. The context is needed until the handshake has ended.
class TlsSession : Immovable {
 public:
  // A client makes one of the context's offers. A server, which has none, accepts any.
  TlsSession(const TlsContext& context, std::optional<size_t> offer, io::Reader& input, io::Writer& output);
  ~TlsSession();

  // The others are for once this is done.
  TlsProgress handshake();
  const Security& security() const { return security_; }
  // Why the handshake has failed.
  const std::string& problem() const { return problem_; }
  // In full records, however the pieces are cut.
  [[nodiscard]] bool write(Bytes first, const SliceList& rest);
  // Fills `into` from its front, and shortens it by that much.
  TlsProgress read(MutableBytes& into);

 private:
  void begin();
  unsigned copy_key(unsigned char* key, unsigned room);
  bio_st* make_bio();
  size_t take_input(MutableBytes into);
  void note_security();
  std::string describe_failure() const;
  bool write_record(Bytes content);
  TlsProgress progress_after(int result);

  const TlsContext& context_;
  uint64_t records_per_key_;
  bool is_client_;
  size_t key_;  // the context's that is being tried; beyond them for a client that offers its certificate
  bool has_used_key_ = false;
  // A hello does not say which key it is for, so until it has answered, a server can hear it again.
  bool may_begin_again_;
  std::vector<uint8_t> hello_;
  size_t hello_taken_ = 0;
  SliceList answer_;
  Security security_;
  std::string problem_;
  io::Reader& input_;
  io::Writer& output_;
  ssl_st* ssl_ = nullptr;
  uint64_t records_under_key_ = 0;
  bool failed_ = false;
};

}  // namespace splaygate::peer
