cmocka = dependency('cmocka')

support = static_library(
  'unit-support',
  files('support/support.c', 'support/support_corpus.c', 'support/support_sip.c'),
  c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
  dependencies: [lib_dep, cmocka],
)
server_support = static_library(
  'unit-server-support',
  files(
    'support/support_call.c',
    'support/support_limits.c',
    'support/support_redis.c',
    'support/support_server.c',
    'support/support_txn.c',
  ),
  dependencies: [daemon_dep, cmocka],
)

# The library's tests do not link the daemon, which shows that the library stands alone.
lib_test_dep = declare_dependency(
  link_with: support,
  include_directories: 'support',
  dependencies: [lib_dep, cmocka],
)
daemon_test_dep = declare_dependency(
  link_with: [server_support, support],
  include_directories: 'support',
  dependencies: [daemon_dep, cmocka],
)

# FOLDER/test_TOPIC.c. The folders are named as the daemon's.
topics = {
  'admin': [
    'admin_limits',
  ],
  'auth': [
    'account_change',
    'aka_flood',
    'ban_limits',
    'bans',
    'md5_fallback',
  ],
  'base': [
    'address',
    'clock',
    'keyed_hash',
    'network',
    'table',
  ],
  'cluster': [
    'cluster_limits',
  ],
  'config': [
    'config',
  ],
  'ctl': [
    'advice',
  ],
  'dialog': [
    'dialog_time',
  ],
  'lib': [
    'aka',
    'auth_headers',
    'client',
    'client_sim',
    'corpus',
    'digest',
    'digest_published',
    'fields',
    'frame',
    'message',
    'nonce',
    'replay',
    'response',
    'scheme',
    'text',
    'uri',
  ],
  'net': [
    'overload',
  ],
  'pbx': [
    'pbx_queue',
    'pbx_registration',
    'pbx_servers',
  ],
  'proxy': [
    'proxy_calls',
    'proxy_lossy',
    'token',
  ],
  'registrar': [
    'keepalive',
  ],
  'request': [
    'request_corpus',
    'request_limits',
    'request_time',
    'table_limits',
  ],
  'store': [
    'call_storage',
    'database',
    'journal_sync',
    'pbx_login',
    'record',
    'store',
  ],
  'txn': [
    'txn_client',
    'txn_server',
  ],
}

sipauthctl_path = declare_dependency(
  compile_args: '-DSIPAUTHCTL="@0@"'.format(meson.project_build_root() / 'daemon' / 'sipauthctl'),
)
extra_deps = {
  'admin_limits': [ctl_deps, sipauthctl_path],
  'advice': ctl_deps,
  'proxy_calls': declare_dependency(link_args: '-Wl,--wrap=malloc'),
}

foreach folder, names : topics
  foreach topic : names
    program = executable(
      'test_' + topic,
      folder / 'test_' + topic + '.c',
      dependencies: [folder == 'lib' ? lib_test_dep : daemon_test_dep, extra_deps.get(topic, [])],
    )
    test(topic, program, suite: 'unit', env: {'UBSAN_OPTIONS': 'halt_on_error=1'})
  endforeach
endforeach
