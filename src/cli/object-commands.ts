import { type Command, Option } from 'commander';
import { EDITIONS } from '../objects/signature.js';
import type { ConvertFlags } from './convert.js';
import { addExamples } from './help.js';
import { addLimitOptions, type LimitFlags } from './limit-options.js';
import { dataCommand } from './local-authority.js';
import { jsonOption, rsaOption } from './options.js';
import { oneOf, repeated } from './values.js';

export function addObjectCommands(program: Command): void {
  const inspect = program
    .command('inspect <file...>')
    .description('show what any object claims, without verifying anything')
    .addOption(jsonOption())
    .action(async (files: string[], flags: LimitFlags) =>
      (await import('./inspect.js')).inspectFiles(files, flags),
    );
  addLimitOptions(inspect, 'list-bytes');

  dataCommand(
    program,
    'convert <file>',
    'print an anchor, CII, credential, enrolment or Trust Request in the other edition',
  )
    .requiredOption('--edition <name>', 'the edition to write: prose or schema', oneOf(EDITIONS))
    .option('--key <file>', "the private key that signed it (default for a credential: the data folder's)")
    .addOption(rsaOption())
    .option(
      '--anchor <file>',
      "with --key: the issuer's Trust Anchor, whose terms then apply (repeatable)",
      repeated,
    )
    .option('--revocations <file>', "with --key: the issuer's current list (repeatable)", repeated)
    .addOption(
      new Option('--skip-revocation-check', 'with --key: the issuer publishes no list').conflicts(
        'revocations',
      ),
    )
    .action(async (file: string, flags: ConvertFlags) =>
      (await import('./convert.js')).convertFile(file, flags),
    );

  addExamples(program, [
    'ptf inspect credential.json anchors.json',
    'ptf convert credential.json --edition schema',
    'ptf convert cii.json --edition schema --key worker.key',
  ]);
}
