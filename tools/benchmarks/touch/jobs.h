#pragma once

// What is run on the images. A job under chroot also takes its program and libraries from the image.

namespace splaygate::bench::touch {

struct Job {
  const char* name;
  const char* command;  // for bash, in the file system's root
};

inline constexpr Job kPython{
    "python",
    "chroot . /usr/bin/python3 -B -c 'import argparse, asyncio, csv, decimal, email.message, http.client, "
    "json, logging, sqlite3, subprocess, tarfile, unittest, sys; print(sorted(sys.modules))'"};
inline constexpr Job kPreprocess{
    "preprocess",
    "printf '#include <%s>\\n' regex iostream future | g++ -E -x c++ - -nostdinc $(v=$(g++ -dumpversion) "
    "m=$(g++ -dumpmachine); printf ' -isystem usr/%s' include/{,$m/}c++/$v lib/gcc/$m/$v/include "
    "include{/$m,})"};
inline constexpr Job kGrep{"grep", "grep -r timeout usr/include/boost/asio"};
inline constexpr Job kFind{"find", "find usr/include -ls"};

inline constexpr Job kTar{"tar", "tar -c usr/share/perl/*.*.*/{Test2,Pod} | cksum"};
inline constexpr Job kPerl{
    "perl",
    "chroot . /usr/bin/perl -M{CPAN::Meta,Data::Dumper,File::Temp,Getopt::Long,HTTP::Tiny,JSON::PP,"
    "Math::BigFloat,Pod::Usage,Test::More} -e 'print sort keys %INC'"};
inline constexpr Job kGit{"git", "chroot . /usr/bin/git --no-optional-locks -C /srv/project status"};
inline constexpr Job kCompile{
    "compile",
    "{ printf '#include <%s.h>\\n' stdio stdlib pthread math sys/socket netinet/in; "
    "echo 'int main(void) { return puts(\"a\"); }'; } | chroot . /usr/bin/gcc -O2 -S -o - -x c -"};

}  // namespace splaygate::bench::touch
