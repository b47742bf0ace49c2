# bash-completion loads the file that has the command's name.
completions_dir = get_option('datadir') / 'bash-completion' / 'completions'
foreach command : ['sipauthctl', 'sipauthd']
  install_data('sipauth.sh', rename: command, install_dir: completions_dir)
endforeach
