import { TrustClient } from '../client/client.js';
import { refusalOf } from '../client/refusal.js';
import { parseTime } from '../encoding/time.js';
import { TrustError, within } from '../errors.js';
import type { Edition, InstanceType } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { createIdentity } from '../objects/identity.js';
import type { Signatory } from '../objects/signature.js';
import { createTrustRequest, readTrustMessage } from '../objects/trust-message.js';
import type { Verdict } from '../verify/verdict.js';
import { type ResponseFacts, Verifier, type VerifierOptions } from '../verify/verifier.js';
import { readArgument, readJsonArgument, setting } from './input.js';
import { type KeyFlags, readPrivateKey } from './key-files.js';
import { checkAbsent, createFile } from './new-files.js';
import { EXIT, exitWith, sayJson, warn } from './output.js';
import { readPresentationFiles } from './presentation.js';
import { call, remoteOf, remoteWithToken } from './remote.js';
import type { AnchorFlags, RemoteFlags, TokenFlags } from './remote-options.js';
import { addListFiles, readAnchorFiles, readPublicKeyFile } from './trust-files.js';

// What an instance does with its own key.

export interface IdentityFlags extends KeyFlags {
  readonly role?: string[];
  readonly edition?: Edition;
}

export interface JoinFlags extends IdentityFlags, TokenFlags, AnchorFlags {
  readonly type: InstanceType;
}

export interface SignFlags extends KeyFlags {
  readonly id: string;
  readonly targetType: string;
  readonly present?: string[];
  readonly edition?: Edition;
}

export interface SendFlags extends RemoteFlags, AnchorFlags {
  readonly saveResponse?: string;
  readonly json?: boolean;
}

export interface CheckFlags extends AnchorFlags {
  readonly request: string;
  readonly revocations?: string[];
  readonly at?: string;
  readonly json?: boolean;
}

export async function printIdentity(id: string, flags: IdentityFlags): Promise<void> {
  sayJson(createIdentity(await signatoryOf(id, flags), { roles: flags.role, edition: flags.edition }));
}

export async function join(id: string, flags: JoinFlags): Promise<void> {
  const { token, ...remote } = remoteWithToken(flags);
  const trusted = trustedBy(flags);
  const self = await signatoryOf(id, flags);
  // A wrong address or anchor shows here, before the token is used up.
  const client = await TrustClient.connect({ ...remote, ...trusted });
  try {
    const { type: instanceType, role: roles, edition } = flags;
    sayJson((await client.enrol(self, { token }, { instanceType, roles, edition })).credentials);
  } finally {
    await client.close();
  }
}

export async function signRequest(operation: string, targetId: string, flags: SignFlags): Promise<void> {
  const { id, targetType, present, edition } = flags;
  if (present && edition === 'prose')
    throw new TrustError('InvalidSetting', 'the prose edition has no place for --present');
  const self = await signatoryOf(id, flags);
  const presentation = present && readPresentationFiles(present, id, self.signer.publicKey);
  sayJson(createTrustRequest(self, { operation, targetType, targetId, presentation, edition }));
}

export async function sendRequest(file: string, flags: SendFlags): Promise<void> {
  const { saveResponse, json } = flags;
  const remote = remoteOf(flags);
  const trusted = trustedBy(flags);
  const request = readRequest(file);
  // A request is accepted once, so a slip has to show before it is sent.
  if (saveResponse !== undefined) checkAbsent(saveResponse);
  const list = await call(remote, '/v1/revocations', { maxBytes: DEFAULT_LIMITS.listBytes });
  const verifier = within(
    "the service's revocation list",
    () => new Verifier({ ...trusted, revocations: [list] }),
  );
  const response = await call(remote, '/v1/trust', { body: request });
  printOutcome(verifier.verifyResponse(response, request), json);
  if (saveResponse !== undefined) createFile(saveResponse, response);
}

export function checkResponse(file: string, flags: CheckFlags): void {
  const { request, revocations, at, json } = flags;
  const now = at === undefined ? Date.now() : setting('--at', () => parseTime(at));
  const verifier = new Verifier({ ...trustedBy(flags), revocations: [], clock: () => now });
  addListFiles(verifier, revocations);
  const response = within(file, () => readArgument(file, DEFAULT_LIMITS.objectBytes));
  printOutcome(verifier.verifyResponse(response, readRequest(request)), json);
}

async function signatoryOf(id: string, flags: KeyFlags): Promise<Signatory> {
  return { id, signer: (await readPrivateKey(flags)).signer };
}

function trustedBy({ anchor, recoveryKey }: AnchorFlags): Pick<VerifierOptions, 'anchors' | 'recoveryKey'> {
  return {
    anchors: readAnchorFiles(anchor),
    recoveryKey: recoveryKey === undefined ? undefined : readPublicKeyFile('--recovery-key', recoveryKey),
  };
}

function readRequest(file: string): object {
  const value = readJsonArgument(file, DEFAULT_LIMITS);
  return within(file, () => readTrustMessage(value, 'TrustRequest').json);
}

/** Without --json the result is the payload alone, so that a renewal can be sent straight to a file. */
function printOutcome(verdict: Verdict<ResponseFacts>, json: boolean | undefined): void {
  if (json) sayJson(verdict);
  if (verdict.valid) {
    if (json) return;
    if (verdict.payload !== undefined) sayJson(verdict.payload);
    warn(`Success, signed by ${verdict.signer}.`);
    return;
  }
  const { code, message } = refusalOf(verdict);
  if (!json) warn(`ptf: ${code}: ${message}`);
  exitWith(EXIT.refused);
}
