#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/result.h"

struct evp_md_st;

namespace splaygate::iscsi {

struct ChapAccount {
  friend bool operator==(const ChapAccount&, const ChapAccount&) = default;

  std::string user;
  std::string secret;
  // What the target answers with, if the initiator challenges it in turn. Empty if it cannot.
  std::string mutual_user{};
  std::string mutual_secret{};
};

// Any one will do. Without any, nobody is asked.
using ChapAccounts = std::vector<ChapAccount>;

// The target's side of one CHAP exchange (RFC 7143, 12.1.3; RFC 1994), once the method has been chosen.
class Chap {
 public:
  using Keys = std::map<std::string_view, std::string_view>;

  // Any one of the accounts will do. They must outlive it.
  explicit Chap(std::vector<const ChapAccount*> accounts) : accounts_(std::move(accounts)) {}

  // Takes the CHAP keys of one request. A failure's reason quotes nothing that the initiator sent.
  std::optional<Failure> advance(const Keys& keys, std::string& answers);

  bool authenticated() const { return account_ != nullptr; }
  const std::string& user() const { return account_->user; }

 private:
  std::optional<Failure> challenge(const Keys& keys, std::string& answers);
  std::optional<Failure> check_response(const Keys& keys, std::string& answers);
  std::optional<Failure> prove_identity(const ChapAccount& account, const Keys& keys,
                                        std::string& answers) const;
  std::string response_to(uint8_t identifier, const std::string& secret, const std::string& challenge) const;

  std::vector<const ChapAccount*> accounts_;
  const evp_md_st* hash_ = nullptr;
  uint8_t identifier_ = 0;
  std::string challenge_;
  const ChapAccount* account_ = nullptr;
};

}  // namespace splaygate::iscsi
