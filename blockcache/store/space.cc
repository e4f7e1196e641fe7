#include "blockcache/store/space.h"

#include "base/check.h"

namespace splaygate::blockcache {

Space::Space(uint32_t arena_units, uint32_t ceiling_units)
    : gaps_(arena_units, ceiling_units), units_(arena_units), free_units_(arena_units) {
  blocks_.push_back(start_);
  set_gap(start_, arena_units);
}

void Space::place(Block& block, Block& owner, ArenaOffset position) {
  const ArenaOffset gap_end = owner.gap_position() + owner.adj_free;
  SG_CHECK(block.units >= kMinBlockUnits && position >= owner.gap_position() &&
           position + block.units <= gap_end);
  block.position = position;
  block.adj_free = 0;
  blocks_.insert(std::next(List::s_iterator_to(owner)), block);
  set_gap(owner, position - owner.gap_position());
  set_gap(block, gap_end - block.gap_position());
  free_units_ -= block.units;
}

Block& Space::release(Block& block) {
  Block& owner = *std::prev(List::s_iterator_to(block));
  gaps_.remove(block);
  blocks_.erase(List::s_iterator_to(block));
  set_gap(owner, owner.adj_free + block.units + block.adj_free);
  free_units_ += block.units;
  return owner;
}

Block* Space::right_of_gap(Block& owner) {
  const auto next = std::next(List::s_iterator_to(owner));
  return next == blocks_.end() ? nullptr : &*next;
}

void Space::move_end_towards(uint32_t arena_units) {
  const ArenaOffset wanted{arena_units};
  while (!stranded_.empty() && stranded_.front().gap_position() <= wanted) {
    Block& block = stranded_.front();
    stranded_.pop_front();
    set_end(block.gap_position());
    place(block, last_block(), block.position);
  }
  set_end(std::max(last_block().gap_position(),
                   stranded_.empty() ? wanted : std::min(wanted, stranded_.front().position)));
}

void Space::strand_last_block() {
  Block& block = last_block();
  release(block);
  set_end(block.position);
  stranded_.push_front(block);
}

void Space::set_end(ArenaOffset end) {
  if (end == ArenaOffset{units_}) return;
  Block& last = last_block();
  free_units_ -= last.adj_free;
  set_gap(last, 0);
  units_ = static_cast<uint32_t>(end);
  gaps_.cover(units_);
  set_gap(last, end - last.gap_position());
  free_units_ += last.adj_free;
}

void Space::set_gap(Block& owner, uint32_t units) {
  gaps_.remove(owner);
  owner.adj_free = units;
  gaps_.add(owner);
}

}  // namespace splaygate::blockcache
