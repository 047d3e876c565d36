import { type Command, Option } from 'commander';
import { canonicalize } from '../encoding/canonical.js';
import { addExamples } from './help.js';
import { readJsonArgument } from './input.js';
import { addLimitOptions, type LimitFlags, limitsOf } from './limit-options.js';
import { jsonOption, rsaOption } from './options.js';
import { sayData } from './output.js';
import { duration, repeated } from './values.js';
import type { VerifyFlags } from './verify.js';

export function addFileCommands(program: Command): void {
  const canonical = program
    .command('canonical <file>')
    .description('print the PTF-JSON-CANON-V1 bytes of a JSON file')
    .action((file: string, flags: LimitFlags) => {
      sayData(canonicalize(readJsonArgument(file, limitsOf(flags))));
    });
  addLimitOptions(canonical, 'object-bytes');

  const verify = program
    .command('verify <file...>')
    .description(
      'verify signed objects or an enrolment, offline; give a Bout and then its instances, in order',
    )
    .option(
      '--anchor <file>',
      'a Trust Anchor, or what "ptf anchor list --json" prints (repeatable)',
      repeated,
    )
    .addOption(
      new Option('--key <file>', 'a public key to trust instead: PEM, JWK or hex SPKI').conflicts('anchor'),
    )
    .addOption(rsaOption())
    .option('--recovery-key <file>', "the public half of the operator's offline recovery key")
    .option('--revocations <file>', 'a signed revocation list (repeatable)', repeated)
    .option('--at <time>', 'verify as of this time, such as 2026-09-25T22:00:00Z')
    .option('--skew <duration>', 'how far clocks may differ (default: 30s)', duration)
    .addOption(jsonOption())
    .action(async (files: string[], flags: VerifyFlags) =>
      (await import('./verify.js')).verifyFiles(files, flags),
    );
  addLimitOptions(verify, 'object-bytes', 'list-bytes');

  program
    .command('conformance')
    .description("run MPAI's conformance cases with new keys, and print the table")
    .addOption(jsonOption())
    .action(async (flags: { json?: boolean }) => (await import('./conformance.js')).printConformance(flags));
  addExamples(program, [
    'ptf canonical credential.json',
    'ptf verify credential.json --anchor anchors.json --revocations revocations.json',
    'ptf verify - --key instance.pem --json < request.json',
    'ptf conformance',
  ]);
}
