#pragma once

#include "chain/coherence/context.h"

namespace splaygate::chain {

// Which other nodes may do what with one volume. The home's file decides, and its word comes with each lease.
// docs/internals/access.md has the rules.
class Access {
 public:
  Access(const Context& context, const VolumeOptions& options, const Roles& roles)
      : context_(context), options_(options), roles_(roles) {
    on_relisted();
  }

  void on_relisted();
  // From a lease grant. Says whether it is news.
  bool take(const std::optional<Clearance>& clearance);
  std::optional<Clearance> for_children() const;

  // Whether it may use the volume itself.
  bool lists(const Name& node) const;
  // The same, or it relays for a node that may.
  bool admits(const Name& node) const;
  // Whether `peer` may pass on what `node` has asked of the home.
  bool speaks_for(const Name& peer, const Name& node) const;
  // Whether blocks from it may be kept for others.
  bool may_feed(const Name& peer) const;
  bool may_claim_ownership(const Name& node) const;
  bool believes(const Name& peer, const Roles& news) const;

  // Whether the request is to be served at all. Those that may have to wait for a lease are judged after
  // that.
  template <class Request>
  bool permits(const Name& peer, const Request& request) const {
    using Judged = boost::mp11::mp_list<Join, Borrow, Deposit, Leave, Invalidate, Revoke>;
    if constexpr (boost::mp11::mp_contains<Judged, Request>::value) {
      return true;
    } else if constexpr (requires { request.writer; }) {
      return admits(peer) && speaks_for(peer, request.writer);
    } else {
      return admits(peer);
    }
  }
  bool permits(const Name& peer, const Enrol& request) const {
    return admits(peer) && speaks_for(peer, request.enrolment.node);
  }
  bool permits(const Name& peer, const Collect& request) const;
  bool permits(const Name& peer, const Replicate& request) const;
  bool permits(const Name& peer, const RoleTransfer& request) const;
  bool permits(const Name& peer, const AdminRequest& request) const;

  // Logs it, once a minute for each node and deed.
  void report(const Name& node, std::string_view deed);

 private:
  bool checks() const { return context_.options.checks_identity; }
  bool is_home() const { return roles_.home == context_.options.node; }
  const Clearance& clearance() const { return granted_ && !is_home() ? *granted_ : listed_; }
  bool is_restricted() const { return !clearance().nodes.empty() || (checks() && !roles_.owner.empty()); }
  bool is_on_way(const Name& via, const Name& from) const;
  bool leads_to(const Name& peer, const Name& node) const;
  bool leads_to_a_home(const Name& peer) const;
  bool speaks_for_the_owner(const Name& peer) const;

  const Context& context_;
  const VolumeOptions& options_;
  const Roles& roles_;
  Clearance listed_;
  std::optional<Clearance> granted_;
  bool has_had_a_grant_ = false;
  std::map<std::string, Time> next_reports_;
};

}  // namespace splaygate::chain
