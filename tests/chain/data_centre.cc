#include "tests/chain/data_centre.h"

#include "base/hash.h"

namespace splaygate::test {
namespace {

DiskInfo disk_of(const Data& contents) {
  return {.bytes = contents.size(), .can_discard = true, .discard_zeroes = true, .identity = {1}};
}

}  // namespace

// As origin::IscsiSession: it logs in again after any loss, and commands wait for that.
class DataCentre::Session final : public Device {
 public:
  Session(DataCentre& centre, World::Run& run, uint64_t login, FencingLease* fencing_lease)
      : centre_(centre),
        run_(run),
        login_(login),
        fencing_lease_(fencing_lease),
        changed_(run.scheduler),
        gate_(run.scheduler) {
    gate_.spawn(supervise());
  }

  const DiskInfo* disk() const override { return seen_ ? &info_ : nullptr; }
  chain::OpenOrigin opened() {
    return {*this, [this] { return number_ != 0 ? "" : "connecting"; }};
  }

  Task<Status> read(ReadRequest request, SliceList& out) override {
    const auto data = std::make_shared<Slice>();
    std::function<void(Data&)> copy = [data, request](Data& all) {
      *data = Slice::copy_of(part_of(all, request.range));
    };
    const Status status = co_await execute(std::move(copy));
    out.push_back(*data);
    co_return status;
  }
  Task<Status> change(WriteOp change) override {
    return execute([offset = change.extent.offset,
                    data = Slice::copy_of(contents_after(change, change.extent.length).bytes())](Data& all) {
      overwrite(all, offset, data.bytes());
    });
  }
  Task<Status> flush() override {
    return execute([](Data&) {});
  }

  Task<> stop() {
    stopping_ = true;
    changed_.notify();
    return gate_.drained();
  }

 private:
  Duration lease() const { return centre_.world_.setup().options.lease; }

  Task<bool> allowed() {
    std::string obstacle;
    if (fencing_lease_ != nullptr) obstacle = co_await fencing_lease_->check();
    co_return obstacle.empty() && !stopping_;
  }

  Task<> supervise() {
    while (!stopping_) {
      if (number_ == 0) co_await log_in();
      const std::function<void(Data&)> nothing = [](Data&) {};
      if (number_ != 0) co_await attempt(nothing);
      if (!stopping_) co_await changed_.wait_for(lease() / 8);
    }
  }

  Task<> log_in() {
    const bool before = co_await allowed();
    if (!before) co_return;
    const auto number = std::make_shared<uint64_t>();
    std::function<void()> login = [&centre = centre_, login = login_, number] {
      *number = centre.sessions_[login] = ++centre.logins_;
    };
    const bool answered = co_await run_.ask(kOrigin, run_.scheduler.now() + lease(), std::move(login));
    if (!answered) co_return;
    const bool after = co_await allowed();
    if (!after) co_return;
    number_ = *number;
    seen_ = true;
    changed_.notify();
  }

  Task<bool> attempt(std::function<void(Data&)> command) {
    const uint64_t number = number_;
    const Time sent = run_.scheduler.now();
    const auto done = std::make_shared<bool>(false);
    std::function<void()> in_session = [&centre = centre_, login = login_, number, done, command] {
      *done = centre.sessions_[login] == number;
      if (*done) command(centre.contents);
    };
    const bool answered = co_await run_.ask(kOrigin, sent + 2 * lease(), std::move(in_session));
    if (answered && *done && fencing_lease_ != nullptr && !stopping_) fencing_lease_->on_answered(sent);
    if ((!answered || !*done) && number_ == number) number_ = 0;
    co_return answered&&* done;
  }

  Task<Status> execute(std::function<void(Data&)> command) {
    const Time deadline = run_.scheduler.now() + 6 * lease();
    while (!stopping_ && run_.scheduler.now() < deadline) {
      if (number_ == 0) {
        co_await changed_.wait_until(deadline);
        continue;
      }
      const bool done = co_await attempt(command);
      if (done) co_return Status::kOk;
    }
    co_return Status::kUnreachable;
  }

  DataCentre& centre_;
  World::Run& run_;
  uint64_t login_;
  FencingLease* fencing_lease_;
  DiskInfo info_ = disk_of(centre_.contents);
  uint64_t number_ = 0;
  bool seen_ = false;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

class DataCentre::Equipment final : public World::Equipment, private chain::ElectionStore {
 public:
  Equipment(DataCentre& centre, World::Run& run) : centre_(centre), run_(run), gate_(run.scheduler) {
    if (centre.with_election_store_) gate_.spawn(keep_alive());
  }

  chain::ElectionStore* election_store() override { return centre_.with_election_store_ ? this : nullptr; }
  chain::OpenOrigin open_at_start() override { return open(own_login(), nullptr); }

  chain::SharedLogin own_login() const override { return {run_.name, hash_text(run_.name)}; }
  Task<Result<Survey>> survey(chain::SharedLogin /*login*/) override {
    std::function<void()> nothing = [] {};
    const bool answered = co_await run_.ask(kOrigin, run_.scheduler.now() + lease(), std::move(nothing));
    if (!answered) co_return Failure{"the origin does not answer"};
    co_return Survey{disk_of(centre_.contents), centre_.fences ? "" : "it has no fence"};
  }
  Task<Result<chain::OpenOrigin>> open_origin(chain::SharedLogin login,
                                              FencingLease* fencing_lease) override {
    co_return open(login, fencing_lease);
  }
  Task<> abandon_origin() override {
    if (session_) co_await session_->stop();
  }
  void discard_origin() override { session_.reset(); }
  Result<std::string> prepare_to_disown() override { return std::string(); }
  Task<chain::AdminReply> carry_out(chain::AdminRequest /*request*/) override {
    co_return {Status::kUnsupported};
  }

 private:
  Duration lease() const { return centre_.world_.setup().options.lease; }
  chain::OpenOrigin open(const chain::SharedLogin& login, FencingLease* fencing_lease) {
    chain::OpenOrigin opened = session_.emplace(centre_, run_, login.session_id, fencing_lease).opened();
    if (run_.layout) opened.layout = &*run_.layout;
    return opened;
  }

  Task<Result<View>> look(chain::Name /*volume*/, Time deadline) override {
    const auto view = std::make_shared<View>();
    std::function<void()> read = [&centre = centre_, view] {
      view->leader = centre.leader;
      for (const auto& [name, candidacy] : centre.candidates_) {
        if (candidacy.until > centre.world_.now()) view->candidates[name] = candidacy.obstacle;
      }
    };
    const bool answered = co_await run_.ask(kElectionStore, deadline, std::move(read));
    if (!answered) co_return Failure{"it does not answer"};
    co_return *view;
  }

  Task<Result<bool>> replace(chain::Name /*volume*/, chain::LeaderRecord leader, Time deadline) override {
    if (centre_.election_store_is_full) co_return Failure{"it is full"};
    const auto replaced = std::make_shared<bool>(false);
    std::function<void()> swap = [&centre = centre_, leader, replaced] {
      *replaced = leader.revision == (centre.leader ? centre.leader->revision : 0);
      if (*replaced) centre.leader.emplace(leader).revision = ++centre.revisions_;
    };
    const bool answered = co_await run_.ask(kElectionStore, deadline, std::move(swap));
    if (!answered) co_return Failure{"it does not answer"};
    co_return *replaced;
  }

  void stand(const chain::Name& /*volume*/, const std::string& obstacle) override { standing_ = obstacle; }
  void withdraw(const chain::Name& /*volume*/) override { standing_.reset(); }

  Task<> keep_alive() {
    while (true) {
      std::function<void()> renew = [&centre = centre_, name = run_.name, obstacle = standing_,
                                     ttl = lease() / 2] {
        if (obstacle) centre.candidates_[name] = {*obstacle, centre.world_.now() + ttl};
      };
      if (standing_) co_await run_.ask(kElectionStore, run_.scheduler.now() + lease() / 4, std::move(renew));
      co_await run_.scheduler.sleep(lease() / 8);
    }
  }

  DataCentre& centre_;
  World::Run& run_;
  std::optional<std::string> standing_;
  std::optional<Session> session_;
  Gate gate_;
};

DataCentre::DataCentre(World& world, bool with_election_store)
    : contents(world.setup().disk_bytes), world_(world), with_election_store_(with_election_store) {
  world.equip = [this](World::Run& run) { return std::make_unique<Equipment>(*this, run); };
}

}  // namespace splaygate::test
