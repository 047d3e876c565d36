import type { Command } from 'commander';
import { asRefusal } from '../errors.js';
import type { AuditHead, AuditRecord } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { dataOption, jsonOption, readJsonArgument, repeated, setting } from './options.js';
import { EXIT, exitWith, report, say, sayJson } from './output.js';

interface Flags {
  readonly data: string;
  readonly json?: boolean;
  readonly anchor?: string[];
}

export function addAuditCommands(program: Command): void {
  const audit = program.command('audit').description('check and read the audit log');
  const command = (name: string, description: string): Command =>
    audit
      .command(name)
      .description(description)
      .addOption(dataOption())
      .option('--anchor <file>', 'trust this saved anchor, not those in the database (repeatable)', repeated)
      .addOption(jsonOption());

  command('verify', 'check the hash chain and its signed head').action(verify);
  command('list', 'print every record, while checking the chain').action(async (flags: Flags) => {
    await check(flags, (record) => (flags.json ? sayJson(record, { oneLine: true }) : say(describe(record))));
  });
}

async function verify(flags: Flags): Promise<void> {
  try {
    const head = await check(flags);
    const records = head.Last.Sequence - head.Pruned.Sequence;
    report(flags.json, { valid: true, records, head }, [
      `the audit chain is intact: ${records} records, signed by ${head.KeyID}`,
    ]);
  } catch (error) {
    const { code, message } = asRefusal(error);
    if (code !== 'BrokenAuditChain') throw error;
    report(flags.json, { valid: false, reason: code, message }, [`${code}: ${message}`]);
    exitWith(EXIT.refused);
  }
}

async function check({ data, anchor }: Flags, each?: (record: AuditRecord) => void): Promise<AuditHead> {
  const [{ verifyAuditLog }, { readAnchors }] = await Promise.all([
    import('../authority/audit-reader.js'),
    import('../objects/anchor.js'),
  ]);
  const anchors = anchor?.flatMap((file) =>
    setting('--anchor', () => readAnchors(readJsonArgument(file, DEFAULT_LIMITS))),
  );
  return verifyAuditLog(data, { anchors, each });
}

function describe({
  Sequence,
  Time,
  Status,
  Actor,
  Operation,
  Target,
  Reason,
  Details,
}: AuditRecord): string {
  return [Sequence, Time, Status, Actor, Operation, Target, Reason ?? JSON.stringify(Details ?? {})].join(
    '  ',
  );
}
