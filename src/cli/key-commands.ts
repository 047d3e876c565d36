import type { Command } from 'commander';
import { addExamples } from './help.js';
import type { GenerateFlags } from './keys.js';
import { addLimitOptions } from './limit-options.js';
import { addKeyOptions, editionOption, jsonOption, rsaOption, signatureOption } from './options.js';
import type { OpenFlags, SealFlags } from './seal.js';
import { once, repeated } from './values.js';

export function addKeyCommands(program: Command): void {
  const key = program.command('key').description('make a key pair, or show the public half of one');
  key
    .command('generate <file>')
    .description('write a new private key, for its owner alone, and print the public half')
    .addOption(signatureOption())
    .option('--encrypt', 'put it under a passphrase: typed, or else PTF_KEY_PASSPHRASE')
    .addOption(jsonOption())
    .action(async (file: string, flags: GenerateFlags) =>
      (await import('./keys.js')).generateKey(file, flags),
    );
  key
    .command('show <file>')
    .description('print the public half and the fingerprint of a key or a certificate')
    .addOption(rsaOption())
    .addOption(jsonOption())
    .action(async (file: string, flags: GenerateFlags) => (await import('./keys.js')).showKey(file, flags));

  const seal = addKeyOptions(program.command('seal <file>'), "the sender's")
    .description('sign a file, encrypt it for its readers, and print the result')
    .requiredOption('--to <file>', "a reader's public key: P-256, P-384 or RSA (repeatable)", repeated)
    .addOption(editionOption())
    .addOption(jsonOption())
    .action(async (file: string, flags: SealFlags) => (await import('./seal.js')).seal(file, flags));
  addLimitOptions(seal, 'message-bytes');

  const open = addKeyOptions(program.command('open <file>'), "the reader's", rsaOption("the sender's"))
    .description('check who sealed a file, decrypt it, and print it')
    .requiredOption('--from <file>', 'the public key of the sender that you expect', once)
    .option('--out <file>', 'write it to a new file, for its owner alone')
    .addOption(jsonOption())
    .action(async (file: string, flags: OpenFlags) => (await import('./seal.js')).open(file, flags));
  addLimitOptions(open, 'message-bytes');

  addExamples(program, [
    'ptf key generate worker.key > worker.pub',
    'ptf key generate recovery.key --algorithm ed25519 --encrypt',
    'ptf key show worker.key',
    'ptf seal report.pdf --key alice.key --to bob.pub --to carol.pub > report.sealed',
    'ptf open report.sealed --key bob.key --from alice.pub --out report.pdf',
  ]);
}
