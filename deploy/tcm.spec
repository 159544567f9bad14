# `make rpm` builds this. The fallbacks are for a system without systemd-rpm-macros.
%{!?_unitdir:%global _unitdir %{_prefix}/lib/systemd/system}
%{!?_sysusersdir:%global _sysusersdir %{_prefix}/lib/sysusers.d}
# The replacements must not satisfy anybody's dependency on gperftools, nor the checking library one
# on libtcm.
%global __provides_exclude_from ^%{_libdir}/tcm/
%global make_variables PREFIX=%{_prefix} LIBDIR=%{_libdir} UNITDIR=%{_unitdir} SYSUSERSDIR=%{_sysusersdir}

Name:           tcm
Version:        0.2.0
Release:        1%{?dist}
Summary:        Daemon and command that inspect and retune malloc in running programs
License:        MIT
Source0:        tcm-%{version}.tar.gz
ExclusiveArch:  x86_64 aarch64

BuildRequires:  binutils-devel
BuildRequires:  elfutils-devel
BuildRequires:  gcc >= 8
BuildRequires:  glibc-devel >= 2.28
BuildRequires:  jansson-devel
BuildRequires:  libevent-devel
BuildRequires:  libnghttp2-devel
BuildRequires:  libzstd-devel
BuildRequires:  lz4-devel
BuildRequires:  make
BuildRequires:  ncurses-devel
BuildRequires:  openssl-devel
BuildRequires:  protobuf-c-compiler
BuildRequires:  protobuf-c-devel
BuildRequires:  systemd-devel
BuildRequires:  systemd-rpm-macros
BuildRequires:  xz-devel
BuildRequires:  zlib-devel

Requires:       libtcm%{?_isa} = %{version}-%{release}
Requires(post): systemd
Requires(preun): systemd
Requires(postun): systemd
Suggests:       elfutils-debuginfod-client

%description
tcmd gathers the statistics of every process that uses libtcm, applies a
policy to them, and takes idle memory back when memory is short. tcmctl shows
where a process's memory is, changes its tunables without a restart, takes
heap profiles, and analyses heaps and core dumps.

%package -n libtcm
Summary:        Thread-caching malloc that can be retuned while it runs

%description -n libtcm
libtcm replaces malloc and the C++ allocation operators in a program that
links or preloads it. It works alone, and reports to tcmd if that is running.

%package -n libtcm-devel
Summary:        Development files for libtcm
Requires:       libtcm%{?_isa} = %{version}-%{release}
Requires:       protobuf-c-devel%{?_isa}

%description -n libtcm-devel
The header, static library, pkg-config and CMake files and manual page for
programs that link libtcm, and a slower variant of the library that checks
their use of the heap.

%package -n libtcm-gperftools
Summary:        libtcm under the names of gperftools' libraries

%description -n libtcm-gperftools
libtcm under the names of libtcmalloc and libtcmalloc_minimal. The libraries
are in a private directory, and a program uses them only if its
LD_LIBRARY_PATH names it.

%prep
%setup -q

%build
%make_build CFLAGS="%{optflags}" LDFLAGS="%{?build_ldflags}"

%install
%make_install %{make_variables}
# rpm looks for dependencies and debug symbols only in executable files.
chmod 755 %{buildroot}%{_libdir}/libtcm.so.1 %{buildroot}%{_libdir}/tcm/*

%post
systemd-sysusers %{_sysusersdir}/tcm.conf
%{?systemd_post:%systemd_post tcmd.service tcmd.socket}

%preun
%{?systemd_preun:%systemd_preun tcmd.service tcmd.socket}
:

# The socket stays through an upgrade, so that a process that starts meanwhile finds tcmd.
%postun
%{?systemd_postun_with_restart:%systemd_postun_with_restart tcmd.service}
:

%files
%license LICENSE
%doc %{_datadir}/doc/tcm
%dir %{_sysconfdir}/tcm
%config(noreplace) %{_sysconfdir}/tcm/tcmd.conf
%{_bindir}/tcmctl
%{_bindir}/tcmd
%{_unitdir}/tcmd.service
%{_unitdir}/tcmd.socket
%{_sysusersdir}/tcm.conf
%{_datadir}/tcm
%{_datadir}/bash-completion
%{_datadir}/zsh
%{_mandir}/man[1578]/*

%files -n libtcm
%license LICENSE
%{_libdir}/libtcm.so.1

%files -n libtcm-devel
%{_includedir}/tcm.h
%{_libdir}/libtcm.a
%{_libdir}/libtcm.so
%{_libdir}/cmake/tcm
%{_libdir}/pkgconfig/*.pc
%dir %{_libdir}/tcm
%{_libdir}/tcm/libtcm-checking.so
%{_mandir}/man3/*

%files -n libtcm-gperftools
%license LICENSE
%dir %{_libdir}/tcm
%{_libdir}/tcm/libtcmalloc*
