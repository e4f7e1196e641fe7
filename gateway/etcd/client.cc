#include "gateway/etcd/client.h"

#include "gateway/etcd/json.h"

namespace splaygate::etcd {
namespace {

using Kind = Cluster::Kind;

constexpr int kNotFound = 5;  // gRPC's code
constexpr int64_t kLongestLeaseSeconds = 86'400;

template <class Read>
auto read_answer(const Cluster::Answer& answer, Read read) -> Result<decltype(read(Json()))> {
  if (!answer.body) return Failure{answer.failure};
  try {
    return read(*answer.body);
  } catch (const std::exception& error) {
    return Failure{"etcd's answer makes no sense: " + reason_of(error)};
  }
}

Result<bool> found_its_lease(const Cluster::Answer& answer) {
  if (answer.code == kNotFound) return false;
  return read_answer(answer, [](const Json&) { return true; });
}

std::string lease_request(LeaseId lease) { return text_of({{"ID", std::to_string(lease)}}); }

Json put_operation(const std::string& key, const std::string& value, LeaseId lease) {
  return {{"request_put",
           {{"key", to_base64(key)}, {"value", to_base64(value)}, {"lease", std::to_string(lease)}}}};
}

std::string swap_request(const std::string& key, uint64_t revision, const std::string& value) {
  const Json condition{{"key", to_base64(key)},
                       {"target", "MOD"},
                       {"result", "EQUAL"},
                       {"mod_revision", std::to_string(revision)}};
  return text_of(
      {{"compare", Json::array({condition})}, {"success", Json::array({put_operation(key, value, 0)})}});
}

std::string edit_request(const std::string& prefix, const std::vector<Client::Edit>& edits, LeaseId lease) {
  Json operations = Json::array();
  for (const Client::Edit& edit : edits) {
    operations.push_back(edit.value
                             ? put_operation(prefix + edit.key, *edit.value, lease)
                             : Json{{"request_delete_range", {{"key", to_base64(prefix + edit.key)}}}});
  }
  return text_of({{"success", operations}});
}

std::string grant_request(std::chrono::seconds time) {
  return text_of({{"TTL", std::to_string(time.count())}});
}

}  // namespace

std::string Client::range_request(std::string key, Scope scope) {
  Json request{{"key", to_base64(key)}, {"keys_only", scope == Scope::kRevision}};
  if (scope == Scope::kFolder) {
    ++key.back();
    request["range_end"] = to_base64(key);
  }
  return text_of(request);
}

Task<Result<Client::Snapshot>> Client::range(std::string key, Scope scope, Time deadline) {
  const Cluster::Answer answer =
      co_await cluster_.call("kv/range", range_request(full_key(key), scope), Kind::kRepeatable, deadline);
  co_return read_answer(answer, [&](const Json& body) {
    Snapshot snapshot{{}, number_in(body.at("header"), "revision")};
    for (const Json& entry : member_of(body, "kvs")) {
      const std::string name = bytes_in(entry, "key");
      if (!name.starts_with(full_key(key))) throw std::runtime_error("it has a key that was not asked for");
      snapshot.entries.push_back({name.substr(cluster_.options().prefix.size()), bytes_in(entry, "value"),
                                  number_in(entry, "mod_revision"),
                                  static_cast<LeaseId>(number_in(entry, "lease"))});
    }
    return snapshot;
  });
}

Task<Result<bool>> Client::replace(std::string key, uint64_t revision, std::string value, Time deadline) {
  Cluster::Answer answer =
      co_await cluster_.call("kv/txn", swap_request(full_key(key), revision, value), Kind::kOnce, deadline);
  if (answer.may_have_acted) answer.failure += "; the change may still take effect";
  co_return read_answer(answer, [](const Json& body) { return body.value("succeeded", false); });
}

// A second lease from a repeated request has no keys, and runs out.
Task<Result<Client::Lease>> Client::grant(std::chrono::seconds time, Time deadline) {
  const Cluster::Answer answer =
      co_await cluster_.call("lease/grant", grant_request(time), Kind::kRepeatable, deadline);
  co_return read_answer(answer, [](const Json& body) {
    const auto id = static_cast<LeaseId>(number_in(body, "ID"));
    const auto seconds = static_cast<int64_t>(number_in(body, "TTL"));
    if (id == 0 || seconds <= 0) throw std::runtime_error("it grants no lease");
    return Lease{id, std::chrono::seconds(std::min(seconds, kLongestLeaseSeconds))};
  });
}

Task<Result<bool>> Client::keep_alive(LeaseId lease, Time deadline) {
  const Cluster::Answer answer =
      co_await cluster_.call("lease/keepalive", lease_request(lease), Kind::kRepeatable, deadline);
  co_return read_answer(answer,
                        [](const Json& body) { return static_cast<int64_t>(number_in(body, "TTL")) > 0; });
}

Task<Result<bool>> Client::edit_under(LeaseId lease, std::vector<Edit> edits, Time deadline) {
  const Cluster::Answer answer = co_await cluster_.call(
      "kv/txn", edit_request(cluster_.options().prefix, edits, lease), Kind::kOnce, deadline);
  co_return found_its_lease(answer);
}

Task<Result<bool>> Client::revoke(LeaseId lease, Time deadline) {
  const Cluster::Answer answer =
      co_await cluster_.call("lease/revoke", lease_request(lease), Kind::kRepeatable, deadline);
  co_return found_its_lease(answer);
}

Client::Watch::Watch(Client& client, const std::string& key, uint64_t after_revision, Signal& progress)
    : url_(client.cluster_.url()) {
  const Json request{{"key", to_base64(client.full_key(key))},
                     {"start_revision", std::to_string(after_revision + 1)}};
  transfer_ = client.cluster_.open_stream("watch", text_of({{"create_request", request}}), progress);
}

Client::Watch::News Client::Watch::take_news() {
  ended_ = ended_ || transfer_->ending();
  bool changed = false;
  while (const std::optional<std::string> line = transfer_->take_line()) {
    if (line->empty()) continue;
    const Json message = Json::parse(*line, nullptr, false);
    const Json& result = member_of(message, "result");
    changed = changed || !member_of(result, "events").empty();
    ended_ = ended_ || !result.is_object() || member_of(result, "canceled") == true;
  }
  if (changed) return News::kChanged;
  return ended_ ? News::kEnded : News::kNone;
}

}  // namespace splaygate::etcd
