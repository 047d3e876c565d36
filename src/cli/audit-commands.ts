import { once } from 'node:events';
import { type Command, Option } from 'commander';
import { recordName } from '../authority/audit-order.js';
import { asRefusal } from '../errors.js';
import type { AuditQuery, AuditRecord } from '../generated/types.js';
import type { AuditFlags } from './audit.js';
import { addExamples } from './help.js';
import { setting } from './input.js';
import { dataCommand, withExistingAuthority } from './local-authority.js';
import { EXIT, exitWith, report, say, sayJson, styled } from './output.js';
import { withCount } from './progress.js';
import { oneOf, once as onlyOnce, repeated } from './values.js';

export function addAuditCommands(program: Command): void {
  const audit = program.command('audit').description('check, search and export the audit log');
  const checking = (name: string, description: string): Command =>
    dataCommand(audit, name, description).option(
      '--anchor <file>',
      'trust this saved anchor, not those in the database (repeatable)',
      repeated,
    );

  checking('verify', 'check the hash chains and their signed heads')
    .option(
      '--head <file>',
      'a head saved by "ptf audit head", which shows whether the log was cut back',
      onlyOnce,
    )
    .addOption(
      new Option('--trace <file>', 'check an exported Trace instead, offline; it needs --anchor').conflicts(
        'head',
      ),
    )
    .action(verify);

  checking('list', 'print the matching records, while checking the chain')
    .option('--actor <pattern>', 'exact, or ending in *')
    .option('--operation <pattern>', 'exact, or ending in *')
    .option('--target <pattern>', 'exact, or ending in *')
    .option('--status <status>', 'Success or Failure', oneOf(['Success', 'Failure']))
    .option('--since <time>', 'such as 2026-09-25T22:00:00Z')
    .option('--until <time>', 'likewise')
    .action(list);

  checking('head', 'check the chains and print their signed heads, to be kept elsewhere').action(
    async (flags: AuditFlags) => {
      sayJson({ heads: await (await import('./audit.js')).checkLog(flags) });
    },
  );

  dataCommand(audit, 'export', 'print the log as a signed MPAI Trace, one record a line').action(
    (flags: AuditFlags) =>
      withExistingAuthority(flags, (authority) =>
        withCount('exporting the audit log', 'records', async (count) => {
          for await (const record of await authority.audit.trace()) {
            sayJson(record, { oneLine: true });
            if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
            count();
          }
        }),
      ),
  );
  addExamples(program, [
    'ptf audit verify',
    'ptf audit verify --anchor anchors.json --head head.json',
    'ptf audit verify --trace trace.ndjson --anchor anchors.json',
    "ptf audit list --target 'fleet/*' --status failure",
    'ptf audit head > head.json',
    'ptf audit export > trace.ndjson',
  ]);
}

async function verify(flags: AuditFlags & { trace?: string }): Promise<void> {
  const { checkLog, checkTrace } = await import('./audit.js');
  try {
    if (flags.trace !== undefined) {
      const records = await checkTrace(flags.trace, flags);
      return report(flags.json, { valid: true, records }, [
        `the trace is intact and whole: ${records} records`,
      ]);
    }
    const heads = await checkLog(flags);
    const records = heads.reduce((sum, { Last, Pruned }) => sum + Last.Sequence - Pruned.Sequence, 0);
    const signers = [...new Set(heads.map(({ KeyID }) => KeyID))].join(' and ');
    const subject = heads.length === 1 ? 'the audit chain is' : `the ${heads.length} audit chains are`;
    report(flags.json, { valid: true, records, heads }, [
      `${subject} intact: ${records} records, signed by ${signers}`,
    ]);
  } catch (error) {
    const { code, message } = asRefusal(error);
    if (code !== 'BrokenAuditChain') throw error;
    report(flags.json, { valid: false, reason: code, message }, [[styled('bad', code), `: ${message}`]]);
    exitWith(EXIT.refused);
  }
}

async function list(flags: AuditFlags & AuditQuery): Promise<void> {
  const [{ checkLog }, { auditFilter }] = await Promise.all([
    import('./audit.js'),
    import('../authority/audit-log.js'),
  ]);
  const isWanted = setting('the search', () => auditFilter(flags));
  await checkLog(flags, (record) => {
    if (!isWanted(record)) return;
    if (flags.json) sayJson(record, { oneLine: true });
    else say(describe(record));
  });
}

function describe({
  Chain,
  Sequence,
  Time,
  Status,
  Actor,
  Operation,
  Target,
  Reason,
  Details,
}: AuditRecord): string {
  return [
    recordName({ Chain, Sequence }),
    Time,
    Status,
    Actor,
    Operation,
    Target,
    Reason ?? JSON.stringify(Details ?? {}),
  ].join('  ');
}
