import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import {
  compareClocks,
  type Finding,
  judgeExpiry,
  type Outlook,
  ok,
  problem,
  warning,
} from '../authority/findings.js';
import { examineAuthority } from '../authority/health.js';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { parseTime } from '../encoding/time.js';
import { asRefusal, orRefuse } from '../errors.js';
import { isCredentialStatus } from '../generated/objects.js';
import { chooseLevel, describeLevel, type SandboxLevel } from '../sandbox/level.js';
import { readTextArgument } from './input.js';
import { custodyFromEnvironment, type DataFlags } from './local-authority.js';
import { EXIT, exitWith, type Line, report, styled } from './output.js';
import { withProgress } from './progress.js';
import { call, fetchJson, type Remote, remoteOf } from './remote.js';
import type { RemoteFlags } from './remote-options.js';

export interface DoctorFlags extends DataFlags, Partial<RemoteFlags> {
  readonly within: string;
  readonly sandbox?: SandboxLevel;
  readonly tlsCert?: string;
}

const STYLES = { ok: 'good', warning: 'caution', problem: 'bad' } as const;
const GET_BUBBLEWRAP = 'on Linux, install bubblewrap and allow it user namespaces';

/** `isPlaceNamed` is false where the operator has named no folder or database, and may well have none. */
export async function doctor(flags: DoctorFlags, isPlaceNamed: boolean): Promise<void> {
  const { data, database, url, tlsCert } = flags;
  const remote = url === undefined ? undefined : remoteOf({ ...flags, url });
  const { passphrase } = custodyFromEnvironment();
  const now = Date.now();
  const outlook = { now, horizon: addDuration(now, parseDuration(flags.within)) };
  const findings = await withProgress('examining', async () => [
    examineSandbox(flags.sandbox),
    ...(isPlaceNamed || existsSync(data)
      ? await examineAuthority({ data, database, passphrase }, outlook)
      : [
          warning(
            'database',
            `there is no ${data} here`,
            'give --data or --database, or run "ptf serve" first',
          ),
        ]),
    ...(tlsCert === undefined ? [] : [examineCertificate(tlsCert, outlook)]),
    ...(remote ? await examineService(remote) : []),
  ]);
  const healthy = findings.every(({ status }) => status !== 'problem');
  report(flags.json, { healthy, findings }, findings.flatMap(linesOf));
  if (!healthy) exitWith(EXIT.refused);
}

function linesOf(finding: Finding): Line[] {
  const { status, topic, message } = finding;
  const line = [styled(STYLES[status], status.padEnd(9)), topic.padEnd(10), message];
  return status === 'ok' ? [line] : [line, `${'cure'.padStart(13).padEnd(19)}${finding.cure}`];
}

function examineSandbox(wanted: SandboxLevel | undefined): Finding {
  try {
    const level = chooseLevel(wanted);
    if (level === 'bubblewrap') return ok('sandbox', describeLevel(level));
    const judge = level === 'insecure-none' ? problem : warning;
    return judge(
      'sandbox',
      describeLevel(level),
      wanted
        ? 'leave the setting "sandbox" out'
        : `${GET_BUBBLEWRAP}; --sandbox bubblewrap tells what is in the way`,
    );
  } catch (error) {
    return problem('sandbox', asRefusal(error).message, GET_BUBBLEWRAP);
  }
}

function examineCertificate(file: string, outlook: Outlook): Finding {
  try {
    const text = readTextArgument(file);
    const { validTo } = orRefuse(
      'InvalidCertificate',
      `${file} holds no certificate`,
      () => new X509Certificate(text),
    );
    return judgeExpiry(
      `the certificate ${file}`,
      Date.parse(validTo),
      outlook,
      'renew it, and restart the service',
    );
  } catch (error) {
    return problem('expiry', asRefusal(error).message, 'give --tls-cert the file that the service has');
  }
}

async function examineService(remote: Remote): Promise<Finding[]> {
  try {
    await call(remote, '/readyz');
    // The status of any ID is dated when it is asked for, and asking leaves no trace.
    const { IssuedAt } = await fetchJson(remote, '/v1/status/clock', isCredentialStatus);
    return [
      ok('service', `${remote.url} is ready`),
      compareClocks('the service', parseTime(IssuedAt), Date.now()),
    ];
  } catch (error) {
    return [problem('service', asRefusal(error).message, 'check --url, start the service, and read its log')];
  }
}
