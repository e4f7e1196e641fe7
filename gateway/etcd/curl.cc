#include "gateway/etcd/curl.h"

#include <dlfcn.h>

#include <mutex>
#include <stdexcept>
#include <string>

namespace splaygate::etcd {
namespace {

Curl loaded_curl{};

Curl find_functions() {
  void* library = dlopen("libcurl.so.4", RTLD_NOW);
  if (library == nullptr)
    throw std::runtime_error("chain.etcd needs libcurl.so.4, which cannot be loaded; install libcurl");
  const auto find = [library]<class Function>(Function& function, const std::string& name) {
    function = reinterpret_cast<Function>(dlsym(library, name.c_str()));
    if (function == nullptr) throw std::runtime_error("this system's libcurl is too old: it lacks " + name);
  };
  Curl found{};
  find(found.global_init, "curl_global_init");
  find(found.easy_init, "curl_easy_init");
  find(found.easy_setopt, "curl_easy_setopt");
  find(found.easy_getinfo, "curl_easy_getinfo");
  find(found.easy_strerror, "curl_easy_strerror");
  find(found.easy_cleanup, "curl_easy_cleanup");
  find(found.multi_init, "curl_multi_init");
  find(found.multi_setopt, "curl_multi_setopt");
  find(found.multi_add_handle, "curl_multi_add_handle");
  find(found.multi_remove_handle, "curl_multi_remove_handle");
  find(found.multi_perform, "curl_multi_perform");
  find(found.multi_poll, "curl_multi_poll");
  find(found.multi_wakeup, "curl_multi_wakeup");
  find(found.multi_info_read, "curl_multi_info_read");
  find(found.multi_cleanup, "curl_multi_cleanup");
  find(found.slist_append, "curl_slist_append");
  find(found.slist_free_all, "curl_slist_free_all");
  return found;
}

}  // namespace

const Curl& load_curl() {
  static std::once_flag once;
  std::call_once(once, [] { loaded_curl = find_functions(); });
  return loaded_curl;
}

const Curl& curl() { return loaded_curl; }

}  // namespace splaygate::etcd
