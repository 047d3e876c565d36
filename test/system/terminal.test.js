import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ACME, exampleFolder } from '../store/packages.js';
import { openAuthority } from '../support/authority.js';
import { bundleFolder } from '../support/bundles.js';
import { EXAMPLE, ROOT, tempFolder } from '../support/index.js';

const ESC = '\x1b';
const ERASE = `\r${ESC}[K`;
const IN_PTY = 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))';
const PLC = join(ROOT, 'keys-example/plc-running.json');
const VERIFY = `--anchor '${join(ROOT, 'keys-example/anchor.json')}' --at 2026-09-25T22:00:10Z`;

/** Runs a line of shell on a real terminal, and gives all that the terminal received. */
function onTerminal(line, { cwd, env } = {}) {
  const script = `ptf() { "${process.execPath}" "${join(ROOT, 'dist/cli/main.js')}" "$@"; }; ${line}`;
  const { stdout, stderr, error } = spawnSync('python3', ['-c', IN_PTY, 'sh', '-c', script], {
    cwd,
    env: { PATH: process.env.PATH, TERM: 'xterm', ...env },
    encoding: 'utf8',
  });
  expect(error ?? stderr).toBe('');
  return stdout;
}

test('verdicts, failures and help are coloured', () => {
  const shown = onTerminal(`ptf verify '${PLC}' missing ${VERIFY}; ptf verify x; ptf verify --help`);
  for (const piece of ['32mvalid', '31mREFUSED', '31mptf:', '1mUsage:'])
    expect(shown).toContain(`${ESC}[${piece}${ESC}[0m`);
});

test('but not with NO_COLOR, on a dumb terminal, or into a pipe', () => {
  const verify = `ptf verify '${PLC}' ${VERIFY}`;
  const shown = onTerminal(
    `(export NO_COLOR=1; ${verify}; ptf verify --help); (export TERM=dumb; ${verify}); ${verify} | cat`,
  );
  expect(shown.match(/: valid /g)).toHaveLength(3);
  expect(shown).not.toContain(ESC);
});

test("escape sequences in users' names and data are shown, and not obeyed", () => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'letter'), `one${ESC}[2J\rtwo\n`);
  writeFileSync(join(cwd, 'object'), '"\x9b2J"');
  const shown = onTerminal(
    `ptf run '${EXAMPLE}' --input Text=letter; ptf canonical object; ptf verify '${ESC}]0;x' ${VERIFY}`,
    { cwd, env: { NO_COLOR: '1' } },
  );
  for (const piece of [
    String.raw`one\u001b[2J\u000dtwo`,
    String.raw`"\u009b2J"`,
    String.raw`\u001b]0;x: REFUSED`,
  ])
    expect(shown).toContain(piece);
  for (const control of [ESC, '\x9b']) expect(shown).not.toContain(control);
});

test('long work shows progress on standard error, and erases it before its result', async () => {
  const cwd = tempFolder();
  await openAuthority({ data: join(cwd, 'ptf-data'), clock: Date.now });
  writeFileSync(join(cwd, 'key'), ACME.privateKey);
  const options = { cwd, env: { NO_COLOR: '1', PTF_BACKUP_PASSPHRASE: 'the passphrase of the backup' } };
  for (const [line, progress, result] of [
    ['audit verify', 'checking the audit log…  records: 1', 'the audit chain is intact'],
    ['audit export', 'exporting the audit log…', '{"'],
    ['backup copy', 'backing up…  0.0 MiB', 'copy holds'],
    ['restore copy --data new', 'restoring…  0.0 MiB', 'restored as of'],
    [`pack '${exampleFolder()}' --key key --out p.tar.gz`, 'packing ', 'p.tar.gz'],
    ['store add p.tar.gz', 'admitting p.tar.gz…', 'ptf: UntrustedPublisher'],
    [`bundle check '${bundleFolder()}' --json`, 'checking ', '{'],
  ]) {
    const shown = onTerminal(`ptf ${line}`, options);
    expect(shown).toContain(progress);
    expect(shown).toContain(`${ERASE}${result}`);
  }
  expect(onTerminal('ptf audit verify > result', options)).toContain('checking the audit log…');
  expect(onTerminal('ptf audit verify 2> errors; cat errors', options)).toMatch(
    /^the audit chain [^\r]*\r\n$/,
  );
});

test('a backup is not poured onto a terminal', () => {
  expect(onTerminal('ptf backup -', { cwd: tempFolder() })).toContain('send it to a file or a pipe');
});
