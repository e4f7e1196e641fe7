#include "gateway/daemon/metrics/http_server.h"

#include <poll.h>

#include <future>
#include <thread>

#include "tests/admin/http.h"
#include "tests/support/text.h"

namespace splaygate::test {
namespace {

using metrics::HttpServer;

// More than the kernel buffers for a client that does not read.
constexpr size_t kLargeAnswerBytes = 24 * kMiB;

// On a loop of its own. It answers with the path, or at length for /large.
class EchoServer {
 public:
  explicit EchoServer(HttpServer::Limits limits) : thread_([this, limits] { run(limits); }) {
    listening_.get_future().wait();
  }
  ~EchoServer() { stopping_ = true; }

  uint16_t port() const { return port_.number(); }

 private:
  static Task<HttpServer::Response> echo(std::string path) {
    HttpServer::Response response;
    response.body = path == "/large" ? std::string(kLargeAnswerBytes, 'x') : path;
    co_return response;
  }

  Task<> serve(io::Loop& loop, HttpServer& server) {
    server.start();
    while (!stopping_) co_await loop.scheduler().sleep(std::chrono::milliseconds(10));
    co_await server.stop();
  }

  void run(HttpServer::Limits limits) {
    io::Loop loop;
    HttpServer server(loop, *io::Address::numeric({"127.0.0.1", port()}), echo, limits);
    listening_.set_value();
    loop.run(serve(loop, server));
  }

  rig::Port port_;
  std::promise<void> listening_;
  std::atomic<bool> stopping_ = false;
  std::jthread thread_;
};

TEST(HttpServer, EachRequestGetsItsStatus) {
  const EchoServer server({});
  const auto answer_to = [&](const std::string& request) {
    return read_to_end(send_request(server.port(), request));
  };
  EXPECT_EQ(body_of(answer_to("GET /a?b=c HTTP/1.1\r\nHost: x\r\n\r\n")), "/a");
  EXPECT_EQ(body_of(answer_to("GET /typed HTTP/1.0\n\n")), "/typed");
  const std::string head = answer_to("HEAD /abc HTTP/1.1\r\n\r\n");
  EXPECT_TRUE(contains(head, "Content-Length: 4\r\n"));
  EXPECT_EQ(body_of(head), "");
  EXPECT_TRUE(contains(answer_to("POST / HTTP/1.1\r\n\r\n"), "HTTP/1.1 405"));
  EXPECT_TRUE(contains(answer_to("hello\r\n\r\n"), "HTTP/1.1 400"));
  EXPECT_TRUE(contains(answer_to("\r\n\r\n"), "HTTP/1.1 400"));
  EXPECT_TRUE(contains(answer_to(std::string(16 * kKiB, 'a')), "HTTP/1.1 431"));

  const io::Fd slow = send_request(server.port(), "GET /halves HTTP/1.1\r\n\r");
  EXPECT_EQ(body_of(http_get(server.port(), "/between")), "/between");
  ASSERT_EQ(write(slow.get(), "\n", 1), 1);
  EXPECT_EQ(body_of(read_to_end(slow)), "/halves");
}

TEST(HttpServer, ASilentClientIsDroppedInTime) {
  const EchoServer server({.time = std::chrono::milliseconds(50)});
  EXPECT_EQ(read_to_end(send_request(server.port(), "GET /")), "");
}

TEST(HttpServer, ANewClientPushesOutTheOldestAndAStopEndsTheRest) {
  io::Fd second;
  {
    const EchoServer server({.clients = 2, .time = std::chrono::hours(1)});
    const io::Fd first = send_request(server.port(), "GET");
    second = send_request(server.port(), "GET");
    EXPECT_EQ(body_of(http_get(server.port(), "/third")), "/third");
    EXPECT_EQ(read_to_end(first), "");
    pollfd still_open{second.get(), POLLIN, 0};
    EXPECT_EQ(poll(&still_open, 1, 0), 0);
  }
  EXPECT_EQ(read_to_end(second), "");
}

TEST(HttpServer, AnAnswerThatIsNotReadGivesWayToTheNext) {
  const EchoServer server({.time = std::chrono::hours(1)});
  const io::Fd stalled = send_request(server.port(), "GET /large HTTP/1.1\r\n\r\n");
  pollfd begun{stalled.get(), POLLIN, 0};
  ASSERT_EQ(poll(&begun, 1, 30'000), 1);
  EXPECT_EQ(body_of(http_get(server.port(), "/large")).size(), kLargeAnswerBytes);
  EXPECT_LT(read_to_end(stalled).size(), kLargeAnswerBytes);
}

}  // namespace
}  // namespace splaygate::test
