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
    'base/worker.c',
    'config/config.c',
    'config/file.c',
    'config/keys.c',
    'config/realm_keys.c',
    'config/schema.c',
    'store/account.c',
    'store/account_db.c',
    'store/binding_table.c',
    'store/database.c',
    'store/journal_file.c',
    'store/record.c',
    'store/snapshot.c',
    'store/state_dir.c',
  ),
  c_args: program_args,
  dependencies: daemon_deps,
)
daemon_dep = declare_dependency(
  link_with: daemon_parts,
  include_directories: include_directories('.'),
  dependencies: daemon_deps,
)
