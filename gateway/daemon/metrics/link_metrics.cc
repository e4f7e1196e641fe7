#include "gateway/daemon/metrics/link_metrics.h"

#include <limits>

namespace splaygate::metrics {
namespace {

double limit_or_infinity(traffic::Rate limit) {
  return limit > 0 ? static_cast<double>(limit) : std::numeric_limits<double>::infinity();
}

class LinkFamilies {
 public:
  explicit LinkFamilies(Families& out)
      : rate_(out.gauge("splaygate_link_rate_bytes_per_second",
                        "What a link can carry; 0 until it is measured.")),
        delay_(out.gauge("splaygate_link_queueing_delay_seconds", "The delay that queues add on a link.")),
        limit_(
            out.gauge("splaygate_link_limit_bytes_per_second", "The limit in force on all of its traffic.")),
        background_limit_(out.gauge("splaygate_link_background_limit_bytes_per_second",
                                    "The limit in force on its background traffic.")),
        bytes_(out.counter("splaygate_link_bytes_total", "What has crossed a link.")),
        saved_(out.counter("splaygate_link_saved_bytes_total", "What did not have to cross it.")) {}

  void add(const LinkFigures& link, bool is_sent) {
    const bool is_peer = !link.peer.empty();
    const auto& [traffic, saved] = is_sent ? link.figures.sent : link.figures.received;
    const Labels labels{{is_peer ? "peer" : "volume", is_peer ? link.peer : link.volume},
                        {"direction", is_sent ? "sent" : "received"}};
    const auto with = [&](const char* name, std::string_view value) {
      Labels more = labels;
      more.push_back({name, std::string(value)});
      return more;
    };
    rate_.add(labels, traffic.rate);
    delay_.add(labels, seconds_of(traffic.queueing_delay));
    // Only the other node knows its limits.
    if (is_sent || !is_peer) {
      limit_.add(labels, limit_or_infinity(traffic.limit));
      background_limit_.add(labels, limit_or_infinity(traffic.background_limit));
    }
    for (size_t i = 0; i < kIoClasses; ++i) bytes_.add(with("class", kIoClassNames[i]), traffic.bytes[i]);
    if (!is_peer) return;
    saved_.add(with("means", "zeroes"), saved.zeroes);
    saved_.add(with("means", "compression"), saved.compression);
    saved_.add(with("means", "references"), saved.references);
  }

 private:
  Family& rate_;
  Family& delay_;
  Family& limit_;
  Family& background_limit_;
  Family& bytes_;
  Family& saved_;
};

}  // namespace

void add_links(Families& out, const std::vector<LinkFigures>& links) {
  LinkFamilies families(out);
  for (const LinkFigures& link : links) {
    families.add(link, true);
    families.add(link, false);
  }
}

}  // namespace splaygate::metrics
