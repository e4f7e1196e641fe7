#include "chain/node/local_content.h"

#include "base/hash.h"

namespace splaygate::chain {
namespace {

constexpr uint64_t kContentStepBytes = 256 * kKiB;

void copy_out(const SliceList& data, MutableBytes into) {
  auto to = into.begin();
  for (const Slice& part : data) to = std::copy(part.bytes().begin(), part.bytes().end(), to);
}

// Counts as no access.
Task<> read_cached(CachedVolume& cached, Extent range, MutableBytes into) {
  for (Extent rest = range; !rest.empty();) {
    const blockcache::Cache::Piece piece = cached.cache().find(cached.id(), rest);
    const Extent hole = piece.extent.empty() ? rest : Extent::between(rest.offset, piece.extent.offset);
    if (!piece.extent.empty()) copy_out({piece.data}, into.subspan(piece.extent.offset - range.offset));
    rest = rest.from(piece.extent.empty() ? rest.end() : piece.extent.end());
    for (Extent left = hole; !left.empty() && cached.disk_cache() != nullptr;) {
      const Extent run = cached.disk_cache()->find(left);
      if (run.empty()) break;
      SliceList data;
      const bool is_held = co_await cached.disk_cache()->read(run, data);
      if (is_held) copy_out(data, into.subspan(run.offset - range.offset));
      left = left.from(run.end());
    }
  }
}

Task<> read_step(Volume& volume, Extent range, MutableBytes into) {
  const std::shared_ptr<Home> home = volume.home();
  const DiskInfo* disk = volume.source().disk();
  if (disk == nullptr || !disk->holds(range)) co_return;
  if (!home || !home->current() || !home->problem().empty() || volume.cached().has_locally(range))
    co_return co_await read_cached(volume.cached(), range, into);
  SliceList data;
  const Status status = co_await home->read_origin(range, data);
  if (status == Status::kOk) copy_out(data, into);
}

}  // namespace

Name LocalContent::content_group_of(const Name& volume) const {
  const Volume* found = volumes_.find(volume);
  return found != nullptr ? found->options().content_group : Name();
}

uint64_t LocalContent::group_of(const Name& volume) const {
  const Name group = content_group_of(volume);
  return group.empty() ? hash_text(volume) : ~hash_text(group);
}

Name LocalContent::find_like(const Name& volume, Extent range) {
  const Name group = content_group_of(volume);
  if (group.empty()) return {};
  for (const auto& [name, other] : volumes_.all()) {
    if (name != volume && other->options().content_group == group && other->cached().has_locally(range))
      return name;
  }
  return {};
}

Task<> LocalContent::read(Name peer, Name volume, Name place, uint64_t offset, MutableBytes into) {
  const Name group = content_group_of(volume);
  if (place != volume && (group.empty() || content_group_of(place) != group)) co_return;
  const VolumeTable::Use use(volumes_, place);
  if (use.volume() == nullptr || !use.volume()->access().admits(peer)) co_return;
  const Extent range{offset, into.size()};
  for (uint64_t i = 0; i < range.pieces(kContentStepBytes); ++i) {
    const Extent step = range.piece(i, kContentStepBytes);
    co_await read_step(*use.volume(), step, into.subspan(step.offset - offset, step.length));
  }
}

}  // namespace splaygate::chain
