libevent = dependency('libevent_core', version: '>= 2.1')
program_args = strict_warnings + ['-DSIPAUTH_VERSION="@0@"'.format(meson.project_version())]
daemon_deps = [
  lib_dep,
  libevent,
  dependency('libconfig'),
  dependency('sqlite3', version: '>= 3.37'),
  dependency('threads'),
]

# Everything but main(), so that sipauthctl and the unit tests link the same code as the daemon.
daemon_parts = static_library(
  'daemon-parts',
  migrations_source,
  files(
    'base/address.c',
    'base/clock.c',
    'base/error.c',
    'base/log.c',
    'base/log_sink.c',
    'base/random.c',
    'base/reason.c',
    'base/suggest.c',
    'base/table.c',
    'base/verdict.c',
    'base/worker.c',
    'config/config.c',
    'config/file.c',
    'config/keys.c',
    'config/realm_keys.c',
    'config/schema.c',
    'core/daemon.c',
    'core/exchange.c',
    'core/loop.c',
    'core/register.c',
    'core/report.c',
    'core/server.c',
    'gate/challenge.c',
    'gate/clients.c',
    'gate/gate.c',
    'gate/login.c',
    'gate/nonces.c',
    'net/acceptor.c',
    'net/connections.c',
    'net/message.c',
    'net/net.c',
    'net/origin.c',
    'net/ports.c',
    'net/socket.c',
    'net/udp.c',
    'registrar/contact.c',
    'registrar/registrar.c',
    'registrar/update.c',
    'store/account.c',
    'store/account_db.c',
    'store/account_feed.c',
    'store/account_table.c',
    'store/binding_table.c',
    'store/database.c',
    'store/journal.c',
    'store/journal_file.c',
    'store/record.c',
    'store/snapshot.c',
    'store/state_dir.c',
    'store/store.c',
    'txn/answers.c',
    'txn/id.c',
    'txn/txn.c',
  ),
  c_args: program_args,
  dependencies: daemon_deps,
)
daemon_dep = declare_dependency(
  link_with: daemon_parts,
  include_directories: include_directories('.'),
  dependencies: daemon_deps,
)

executable(
  'sipauthd',
  'main.c',
  c_args: program_args,
  dependencies: daemon_dep,
  install: true,
  install_dir: get_option('sbindir'),
)

if import('fs').exists('ctl/meson.build')
subdir('ctl')
executable(
  'sipauthctl',
  ctl_sources,
  c_args: program_args,
  dependencies: [daemon_dep, ctl_deps],
  install: true,
)
endif
