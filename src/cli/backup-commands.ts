import type { Readable } from 'node:stream';
import { type Command, Option } from 'commander';
import type { BackupOptions } from '../authority/backup.js';
import { addExamples } from './help.js';
import { takeStandardInput } from './input.js';
import { CALLER, custodyFromEnvironment, type DataFlags, dataCommand } from './local-authority.js';
import { binaryOutput, report, warn } from './output.js';
import { withProgress } from './progress.js';

const PASSPHRASES = '\nA backup is under PTF_BACKUP_PASSPHRASE, or else under PTF_PASSPHRASE.';

interface RestoreFlags extends DataFlags {
  readonly check?: boolean;
  readonly move?: boolean;
  readonly insecureUndoLaterRevocations?: boolean;
}

export function addBackupCommands(program: Command): void {
  dataCommand(program, 'backup <file>', 'write an encrypted copy of everything, also while the service runs')
    .option('--final', 'first retire this database for good, in order to move with "ptf restore --move"')
    .addHelpText('after', PASSPHRASES)
    .action(backUp);
  dataCommand(
    program,
    'restore <file>',
    'fill a new folder or an empty database, and revoke all that the backup grants',
  )
    .addOption(new Option('--check', 'only check that the backup opens and is whole'))
    .addOption(new Option('--move', 'revoke nothing; it takes only a final backup').conflicts('check'))
    .addOption(
      new Option(
        '--insecure-undo-later-revocations',
        'revoke nothing, so that whatever was revoked after the backup is trusted again',
      ).conflicts(['check', 'move']),
    )
    .addHelpText('after', PASSPHRASES)
    .action((file: string, flags: RestoreFlags) => (flags.check ? check : restore)(file, flags));
  addExamples(program, [
    'ptf backup monday.ptf-backup',
    "ptf backup - | ssh vault 'cat > monday.ptf-backup'",
    'ptf restore monday.ptf-backup --check',
    'ptf restore monday.ptf-backup --data restored',
  ]);
}

function withOptions<T>(
  label: string,
  { data, database }: DataFlags,
  work: (options: BackupOptions) => Promise<T>,
): Promise<T> {
  const backupPassphrase = process.env.PTF_BACKUP_PASSPHRASE;
  const options = { data, database, ...custodyFromEnvironment(), backupPassphrase, ...CALLER };
  return withProgress(label, (tell) =>
    work({ ...options, progress: (bytes) => tell(`${(bytes / 2 ** 20).toFixed(1)} MiB`) }),
  );
}

function streamOrName(file: string): Readable | string {
  if (file !== '-') return file;
  takeStandardInput();
  return process.stdin;
}

async function backUp(file: string, flags: DataFlags & { final?: boolean }): Promise<void> {
  const { backUp } = await import('../authority/backup.js');
  const target = file === '-' ? binaryOutput(flags) : file;
  const backup = await withOptions('backing up', flags, (options) => backUp(target, options, flags));
  if (file === '-') warn(`The backup holds the authority as of ${backup.madeAt}.`);
  else report(flags.json, backup, [`${file} holds the authority as of ${backup.madeAt}`]);
  if (backup.final && !flags.json)
    warn('The database is retired. Go on with "ptf restore --move" within a day.');
}

async function check(file: string, flags: DataFlags): Promise<void> {
  const { checkBackup } = await import('../authority/restore.js');
  const backup = await withOptions('checking the backup', flags, (options) =>
    checkBackup(streamOrName(file), options),
  );
  report(flags.json, backup, [`${file} is whole, and holds the authority as of ${backup.madeAt}`]);
}

async function restore(file: string, flags: RestoreFlags): Promise<void> {
  const { restore } = await import('../authority/restore.js');
  const { revokeAdmissions } = await import('../controller/admissions.js');
  const { json, move, insecureUndoLaterRevocations: insecure } = flags;
  const mode = move ? 'move' : insecure ? 'insecure-undo-later-revocations' : 'revoke-all';
  const restored = await withOptions('restoring', flags, (options) =>
    restore(streamOrName(file), { ...options, mode, revokeElsewhere: revokeAdmissions }),
  );
  const { backup, anchorId, revoked } = restored;
  const counts = Object.entries(revoked ?? {}).map(([what, count]) => `${what} ${count}`);
  report(json, restored, [
    `restored as of ${backup.madeAt}; ${anchorId} signs`,
    revoked ? `revoked: ${counts.join(', ')}` : 'nothing was revoked',
  ]);
  if (move || json) return;
  warn(
    revoked
      ? 'Repeat any later change to policies and anchors, then enrol and trust again those who deserve it.'
      : 'Whatever was revoked, ended or used up after the backup is good again. Repeat that before you serve.',
  );
}
