import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Authority } from '../authority/authority.js';
import { Controller } from '../controller/controller.js';
import type { Run } from '../controller/run.js';
import { type Meddler, meddle } from '../controller/wiretap.js';
import { toHex } from '../encoding/bytes.js';
import type { Frame } from '../envelope/frame.js';
import { asRefusal, type Reason, TrustError } from '../errors.js';
import { loadWorkflow } from '../metadata/load.js';
import { readHead } from '../party/link.js';
import { withAuthority } from './local-authority.js';
import { say, sayJson, styled } from './output.js';
import { exchange } from './run.js';

const EXAMPLE = fileURLToPath(new URL('../../docs/examples/redact/', import.meta.url));
const WATCHED = 'Redact';

export function demo(): Promise<void> {
  return withAuthority({ data: null }, async (authority) => {
    const { anchors } = await authority.anchors.list();
    heading('1. An authority, held in memory');
    say(`Its Trust Anchor is ${anchors[0]?.AnchorID}.`);
    const seen = await cleanRun(authority);
    heading('3. One message, as the Controller saw it');
    sayJson(readHead(seen));
    say(
      `The payload is ${seen.payload.length} bytes of ciphertext and tag: ${toHex(seen.payload.subarray(0, 24))}…`,
    );
    await alteredMessage(authority);
    await stoppedModule(authority);
    await auditLog(authority);
  });
}

/** Returns the first message that the watched module sent. */
async function cleanRun(authority: Authority): Promise<Frame> {
  heading('2. Three modules redact a letter');
  const seen: Frame[] = [];
  const run = await start(authority, (frame) => {
    seen.push(frame);
    return [frame];
  });
  for (const [name, id] of run.instances)
    say(`${name} is measured, enrolled and Running, in its own process, as ${id}`);
  const outputs = await feed(run);
  say();
  for (const line of String(outputs.get('Redacted')?.[0]).split(/\r?\n/)) say(`  | ${line}`);
  say(`The report: ${JSON.stringify(outputs.get('Report')?.[0])}`);
  return seen[0] as Frame;
}

async function alteredMessage(authority: Authority): Promise<void> {
  heading(`4. One bit of a message from ${WATCHED} is flipped on its way`);
  const flip: Meddler = (frame) => [
    { ...frame, payload: Uint8Array.from(frame.payload, (byte, index) => (index === 0 ? byte ^ 1 : byte)) },
  ];
  await showRefusal(await start(authority, flip), 'InvalidMessageHash');
}

async function stoppedModule(authority: Authority): Promise<void> {
  heading(`5. The operator stops ${WATCHED}, and a message from it arrives afterwards`);
  const run: Run = await start(authority, async (frame) => {
    await authority.issueLifecycle(
      { instanceId: run.instances.get(WATCHED), state: 'Terminated' },
      { actor: 'operator' },
    );
    return [frame];
  });
  await showRefusal(run, 'InvalidLifecycleState');
}

async function auditLog(authority: Authority): Promise<void> {
  heading('6. The audit log');
  const records = [];
  for await (const record of authority.audit.records()) records.push(record);
  say(
    `The hash chain of ${records.length} records and its signed head verify. The refused messages are in it:`,
  );
  for (const { Sequence, Operation, Reason } of records)
    if (Operation === 'VerifyMessage') say(`  record ${Sequence}: ${Reason}`);
}

/** Starts the example, with a meddler on the messages that leave the watched module. */
function start(authority: Authority, meddler: Meddler): Promise<Run> {
  const fromModule: Meddler = (frame) => (frame.kind === 'message' ? meddler(frame) : [frame]);
  const controller = new Controller({
    authority,
    wiretap: (module, pipe) => (module === WATCHED ? meddle(pipe, { fromModule }) : pipe),
  });
  return controller.start(loadWorkflow(EXAMPLE));
}

function feed(run: Run): ReturnType<typeof exchange> {
  return exchange(run, new Map([['Text', [readFileSync(`${EXAMPLE}sample.txt`, 'utf8')]]]));
}

async function showRefusal(run: Run, expected: Reason): Promise<void> {
  const refusal = await feed(run).then(() => undefined, asRefusal);
  if (refusal?.code !== expected)
    throw refusal ?? new TrustError('InternalError', 'a message that had to be refused was delivered');
  say(`Refused, and never delivered. ${refusal.code}: ${refusal.message}`);
}

function heading(text: string): void {
  say();
  say([styled('strong', text)]);
}
