#pragma once

#include <boost/intrusive/list.hpp>

#include "gateway/iscsi/scsi_task.h"

namespace splaygate::iscsi {

// A session's tasks in order of arrival, and by tag. It owns none.
class TaskList : Immovable {
 public:
  void push_back(ScsiTask& task) {
    in_order_.push_back(task);
    by_tag_[bucket_of(task.tag())].push_back(task);
    ++size_;
  }
  void erase(ScsiTask& task) {
    task.in_order.unlink();
    task.by_tag.unlink();
    --size_;
  }

  // The tag of an aborted task is free for the initiator to use again.
  ScsiTask* find(uint32_t tag) {
    for (ScsiTask& task : by_tag_[bucket_of(tag)]) {
      if (task.tag() == tag && !task.aborted()) return &task;
    }
    return nullptr;
  }

  auto begin() { return in_order_.begin(); }
  auto end() { return in_order_.end(); }
  auto begin() const { return in_order_.begin(); }
  auto end() const { return in_order_.end(); }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

 private:
  template <ScsiTask::Hook ScsiTask::*Member>
  using List =
      boost::intrusive::list<ScsiTask, boost::intrusive::member_hook<ScsiTask, ScsiTask::Hook, Member>,
                             boost::intrusive::constant_time_size<false>>;
  static constexpr int kBucketBits = 7;

  // Initiators count in any of a tag's bytes.
  static size_t bucket_of(uint32_t tag) { return tag * 0x9e3779b1U >> (32 - kBucketBits); }

  List<&ScsiTask::in_order> in_order_;
  std::array<List<&ScsiTask::by_tag>, 1 << kBucketBits> by_tag_;
  size_t size_ = 0;
};

}  // namespace splaygate::iscsi
