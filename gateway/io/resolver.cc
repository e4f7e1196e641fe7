#include "gateway/io/resolver.h"

#include <fmt/core.h>
#include <netdb.h>

#include "gateway/io/fd.h"

namespace splaygate::io {
namespace {

struct Lookup {
  void run() {
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* list = nullptr;
    error = getaddrinfo(endpoint.host.c_str(), std::to_string(endpoint.port).c_str(), &hints, &list);
    for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
      addresses.emplace_back(entry->ai_addr, entry->ai_addrlen);
    }
    if (list != nullptr) freeaddrinfo(list);
  }

  Endpoint endpoint;
  int error = 0;
  std::vector<Address> addresses;
};

}  // namespace

Task<Result<std::vector<Address>>> Resolver::resolve(Endpoint endpoint) {
  if (const std::optional<Address> address = Address::numeric(endpoint))
    co_return std::vector<Address>(1, *address);

  const auto lookup = std::make_shared<Lookup>();
  lookup->endpoint = endpoint;
  const auto failure = [&](std::string_view why) {
    return Failure{fmt::format("cannot look up {}: {}", endpoint.host, why)};
  };
  std::function<void()> work = [lookup] { lookup->run(); };
  const int error = co_await thread_.run(std::move(work));
  if (error != 0) co_return failure(error_text(error));
  if (lookup->error != 0) co_return failure(gai_strerror(lookup->error));
  co_return std::move(lookup->addresses);
}

}  // namespace splaygate::io
