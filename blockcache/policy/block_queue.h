#pragma once

#include <boost/intrusive/list.hpp>

#include "blockcache/policy/block.h"

namespace splaygate::blockcache {

// Blocks in order of arrival, and their total length. Whoever shortens a block in it corrects `units`.
struct BlockQueue {
  using List = boost::intrusive::list<Block, boost::intrusive::base_hook<RecencyHook>>;

  void push(Block& block) {
    blocks.push_back(block);
    units += block.units;
  }

  void insert_after(Block& sibling, Block& block) {
    blocks.insert(std::next(List::s_iterator_to(sibling)), block);
    units += block.units;
  }

  void erase(Block& block) {
    blocks.erase(List::s_iterator_to(block));
    units -= block.units;
  }

  Block* oldest() { return blocks.empty() ? nullptr : &blocks.front(); }

  List blocks;
  uint32_t units = 0;
};

}  // namespace splaygate::blockcache
