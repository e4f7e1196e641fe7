#include "gateway/etcd/http.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <list>
#include <mutex>
#include <set>

#include "base/text.h"
#include "gateway/etcd/curl.h"
#include "gateway/io/fd.h"

namespace splaygate::etcd {
namespace {

constexpr long kConnectionsPerEndpoint = 16;
constexpr long kIdleConnections = 8;
constexpr int kLongestPollMs = 60'000;
constexpr const char* kStopping = "splaygate is stopping";

template <auto kFree>
struct FreeWith {
  void operator()(auto* handle) const { (curl().*kFree)(handle); }
};

}  // namespace

struct Http::Exchange {
  Request request;
  Signal* progress = nullptr;  // only for the loop's thread

  // Under the worker's mutex.
  bool sent = false;
  bool abandoned = false;
  std::string received{};
  std::optional<Ending> ending{};
};

// All that the two threads share, and what the second one does.
class Http::Worker : Immovable {
 public:
  explicit Worker(TlsFiles tls) : tls_(std::move(tls)) {
    if (!doorbell || !multi_) throw std::runtime_error("cannot set up libcurl");
    curl().multi_setopt(multi_.get(), CURLMOPT_MAX_HOST_CONNECTIONS, kConnectionsPerEndpoint);
    curl().multi_setopt(multi_.get(), CURLMOPT_MAXCONNECTS, kIdleConnections);
  }

  void wake() { curl().multi_wakeup(multi_.get()); }
  void ask_to_stop() {
    const std::scoped_lock lock(mutex);
    stopping = true;
    wake();
  }

  void run() {
    while (take_orders()) {
      int count = 0;
      curl().multi_perform(multi_.get(), &count);
      while (const CURLMsg* message = curl().multi_info_read(multi_.get(), &count)) {
        const auto job =
            std::ranges::find_if(jobs_, [&](const Job& j) { return j.easy.get() == message->easy_handle; });
        finish(*job, message->data.result);
        jobs_.erase(job);
      }
      curl().multi_poll(multi_.get(), nullptr, 0, kLongestPollMs, nullptr);
    }
    for (const Job& job : jobs_) end(job.exchange, {0, kStopping});
    jobs_.clear();
    const std::scoped_lock lock(mutex);
    stopped = true;
    eventfd_write(doorbell.get(), 1);
  }

  const io::Fd doorbell{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
  std::mutex mutex;
  std::vector<std::shared_ptr<Exchange>> submitted;
  std::set<std::shared_ptr<Exchange>> progressed;
  bool stopping = false;
  bool stopped = false;

 private:
  struct Job : Immovable {
    Job(Worker& owner, std::shared_ptr<Exchange> given) : worker(owner), exchange(std::move(given)) {}
    ~Job() { curl().multi_remove_handle(worker.multi_.get(), easy.get()); }

    Worker& worker;
    std::shared_ptr<Exchange> exchange;
    std::array<char, CURL_ERROR_SIZE> error{};
    bool overflowed = false;
    std::unique_ptr<curl_slist, FreeWith<&Curl::slist_free_all>> headers;
    std::unique_ptr<CURL, FreeWith<&Curl::easy_cleanup>> easy{curl().easy_init()};
  };

  // False once it is time to stop. libcurl is called without the mutex, which the loop must never wait for.
  bool take_orders() {
    std::vector<std::shared_ptr<Exchange>> fresh;
    std::list<Job> abandoned;
    bool go_on = false;
    {
      const std::scoped_lock lock(mutex);
      fresh.swap(submitted);
      std::erase_if(fresh, [](const auto& exchange) { return exchange->abandoned; });
      for (auto at = jobs_.begin(); at != jobs_.end();) {
        const auto job = at++;
        if (job->exchange->abandoned) abandoned.splice(abandoned.end(), jobs_, job);
      }
      go_on = !stopping;
    }
    abandoned.clear();
    for (const std::shared_ptr<Exchange>& exchange : fresh) {
      if (begin(jobs_.emplace_back(*this, exchange))) continue;
      end(exchange, {0, "libcurl refuses the request"});
      jobs_.pop_back();
    }
    return go_on;
  }

  bool begin(Job& job) {
    const Request& request = job.exchange->request;
    bool ready = job.easy != nullptr;
    const auto add_header = [&](const std::string& line) {
      curl_slist* list = curl().slist_append(job.headers.get(), line.c_str());
      ready = ready && list != nullptr;
      if (!job.headers) job.headers.reset(list);
    };
    add_header("Content-Type: application/json");
    add_header("Expect:");
    // A member that has lost its cluster then says so at once, and ends its watches.
    add_header("Grpc-Metadata-hasleader: true");
    if (!request.token.empty()) add_header("Authorization: " + request.token);

    const auto set = [&](CURLoption option, auto value) {
      ready = ready && curl().easy_setopt(job.easy.get(), option, value) == CURLE_OK;
    };
    set(CURLOPT_URL, request.url.c_str());
    set(CURLOPT_PROXY, "");
    set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
    set(CURLOPT_HTTPHEADER, job.headers.get());
    set(CURLOPT_POSTFIELDS, request.body.c_str());
    set(CURLOPT_FRESH_CONNECT, request.at_most_once ? 1L : 0L);
    set(CURLOPT_FORBID_REUSE, request.endless ? 1L : 0L);
    set(CURLOPT_TCP_KEEPALIVE, 1L);
    set(CURLOPT_NOSIGNAL, 1L);
    // Or giving up a transfer would wait for its name lookup.
    set(CURLOPT_QUICK_EXIT, 1L);
    set(CURLOPT_ERRORBUFFER, job.error.data());
    set(CURLOPT_PREREQFUNCTION, &Worker::before_sending);
    set(CURLOPT_PREREQDATA, &job);
    set(CURLOPT_WRITEFUNCTION, &Worker::on_bytes);
    set(CURLOPT_WRITEDATA, &job);
    set(CURLOPT_SSLVERSION, long{CURL_SSLVERSION_TLSv1_2});
    if (!tls_.ca.empty()) {
      set(CURLOPT_CAINFO, tls_.ca.c_str());
      set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
      set(CURLOPT_CA_CACHE_TIMEOUT, 0L);
    }
    if (!tls_.certificate.empty()) {
      set(CURLOPT_SSLCERT, tls_.certificate.c_str());
      set(CURLOPT_SSLKEY, tls_.key.c_str());
      // Or OpenSSL would ask at the terminal.
      set(CURLOPT_KEYPASSWD, "");
    }
    return ready && curl().multi_add_handle(multi_.get(), job.easy.get()) == CURLM_OK;
  }

  static int before_sending(void* context, char* /*peer*/, char* /*own*/, int /*port*/, int /*own_port*/) {
    const Job& job = *static_cast<Job*>(context);
    const std::scoped_lock lock(job.worker.mutex);
    if (job.exchange->abandoned) return CURL_PREREQFUNC_ABORT;
    job.exchange->sent = true;
    return CURL_PREREQFUNC_OK;
  }

  static size_t on_bytes(char* bytes, size_t /*one*/, size_t count, void* context) {
    Job& job = *static_cast<Job*>(context);
    const std::scoped_lock lock(job.worker.mutex);
    job.overflowed = job.exchange->received.size() + count > kMaxAnswerBytes;
    if (job.overflowed) return 0;
    job.exchange->received.append(bytes, count);
    if (job.exchange->request.endless) job.worker.ring_for(job.exchange);
    return count;
  }

  void finish(const Job& job, CURLcode result) {
    Ending ending;
    curl().easy_getinfo(job.easy.get(), CURLINFO_RESPONSE_CODE, &ending.status);
    long system_error = 0;
    curl().easy_getinfo(job.easy.get(), CURLINFO_OS_ERRNO, &system_error);
    if (job.overflowed) {
      ending.error = "its answer is larger than " + format_size(kMaxAnswerBytes);
    } else if (result == CURLE_COULDNT_CONNECT) {
      // libcurl's own words have the time taken, and so would differ each time.
      ending.error = "cannot connect";
      if (system_error != 0) ending.error += ": " + io::error_text(static_cast<int>(system_error));
    } else if (result != CURLE_OK) {
      ending.error = printable(job.error[0] != '\0' ? job.error.data() : curl().easy_strerror(result));
      if (result == CURLE_PEER_FAILED_VERIFICATION) ending.error += "; check chain.etcd_tls.ca_file";
    }
    end(job.exchange, std::move(ending));
  }

  void end(const std::shared_ptr<Exchange>& exchange, Ending ending) {
    const std::scoped_lock lock(mutex);
    exchange->ending = std::move(ending);
    ring_for(exchange);
  }

  void ring_for(const std::shared_ptr<Exchange>& exchange) {
    if (progressed.insert(exchange).second) eventfd_write(doorbell.get(), 1);
  }

  const TlsFiles tls_;
  const std::unique_ptr<CURLM, FreeWith<&Curl::multi_cleanup>> multi_{
      load_curl().global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK ? curl().multi_init() : nullptr};
  std::list<Job> jobs_;
};

Http::Http(io::Loop& loop, TlsFiles tls)
    : loop_(loop),
      worker_(std::make_unique<Worker>(std::move(tls))),
      thread_(&Worker::run, worker_.get()),
      gate_(loop.scheduler()) {}

Http::~Http() {
  worker_->ask_to_stop();
  thread_.join();
}

void Http::start() { gate_.spawn(pass_on_progress()); }

Task<> Http::stop() {
  worker_->ask_to_stop();
  co_await gate_.drained();
}

Task<> Http::pass_on_progress() {
  for (bool stopped = false; !stopped;) {
    co_await loop_.poll(worker_->doorbell.get(), POLLIN);
    eventfd_t rings = 0;
    eventfd_read(worker_->doorbell.get(), &rings);
    const std::scoped_lock lock(worker_->mutex);
    for (const std::shared_ptr<Exchange>& exchange : worker_->progressed) {
      if (exchange->progress != nullptr) exchange->progress->notify();
    }
    worker_->progressed.clear();
    stopped = worker_->stopped;
  }
}

Http::Transfer::Transfer(Http& http, Request request, Signal& progress)
    : worker_(*http.worker_), exchange_(std::make_shared<Exchange>(Exchange{std::move(request), &progress})) {
  const std::scoped_lock lock(worker_.mutex);
  if (worker_.stopping) {
    exchange_->ending = {0, kStopping};
    return;
  }
  worker_.submitted.push_back(exchange_);
  worker_.wake();
}

Http::Transfer::~Transfer() {
  exchange_->progress = nullptr;
  const std::scoped_lock lock(worker_.mutex);
  exchange_->abandoned = true;
  if (!exchange_->ending) worker_.wake();
}

bool Http::Transfer::recall() {
  const std::scoped_lock lock(worker_.mutex);
  if (!exchange_->sent) exchange_->abandoned = true;
  return !exchange_->sent;
}

std::optional<Http::Ending> Http::Transfer::ending() const {
  const std::scoped_lock lock(worker_.mutex);
  return exchange_->ending;
}

std::string Http::Transfer::take_all() {
  const std::scoped_lock lock(worker_.mutex);
  return std::exchange(exchange_->received, {});
}

std::optional<std::string> Http::Transfer::take_line() {
  const std::scoped_lock lock(worker_.mutex);
  const size_t end = exchange_->received.find('\n');
  if (end == std::string::npos) return std::nullopt;
  std::string line = exchange_->received.substr(0, end);
  exchange_->received.erase(0, end + 1);
  return line;
}

}  // namespace splaygate::etcd
