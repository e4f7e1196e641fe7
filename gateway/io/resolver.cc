#include "gateway/io/resolver.h"

#include <fmt/core.h>
#include <netdb.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <atomic>
#include <thread>

#include "gateway/io/fd.h"

namespace splaygate::io {

struct Resolver::Lookup {
  void run(const Endpoint& endpoint) {
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* list = nullptr;
    error = getaddrinfo(endpoint.host.c_str(), std::to_string(endpoint.port).c_str(), &hints, &list);
    for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
      addresses.emplace_back(entry->ai_addr, entry->ai_addrlen);
    }
    if (list != nullptr) freeaddrinfo(list);
    finished = true;
    eventfd_write(doorbell.get(), 1);
  }

  Fd doorbell{eventfd(0, EFD_CLOEXEC)};
  std::atomic<bool> finished = false;  // hands the two below to the loop's thread
  int error = 0;
  std::vector<Address> addresses;
};

Task<Result<std::vector<Address>>> Resolver::resolve(Endpoint endpoint) {
  if (const std::optional<Address> address = Address::numeric(endpoint))
    co_return std::vector<Address>(1, *address);

  const auto lookup = std::make_shared<Lookup>();
  const auto failure = [&](std::string_view why) {
    return Failure{fmt::format("cannot look up {}: {}", endpoint.host, why)};
  };
  if (!lookup->doorbell) co_return failure(error_text(errno));
  try {
    std::thread(&Lookup::run, lookup, endpoint).detach();
  } catch (const std::system_error& error) {
    co_return failure(error.what());
  }
  current_ = lookup;
  co_await loop_.poll(lookup->doorbell.get(), POLLIN);
  current_.reset();
  if (!lookup->finished) co_return failure("cancelled");
  if (lookup->error != 0) co_return failure(gai_strerror(lookup->error));
  co_return std::move(lookup->addresses);
}

void Resolver::cancel() {
  if (current_) loop_.cancel(current_->doorbell.get());
}

}  // namespace splaygate::io
