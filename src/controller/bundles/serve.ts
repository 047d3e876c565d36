import { once } from 'node:events';
import type { Authority } from '../../authority/authority.js';
import type { CheckedOut } from '../../bundle/run/check-out.js';
import { Conversation, HangUp } from '../../bundle/run/conversation.js';
import { SCHEME } from '../../bundle/run/ports.js';
import { type Client, McpProxy } from '../../bundle/run/proxy.js';
import { endOf, type Host, startServer } from '../../bundle/run/server.js';
import { generateSigner } from '../../crypto/keys.js';
import { randomUUID } from '../../crypto/random.js';
import { HOUR, SECOND } from '../../encoding/time.js';
import { orInternalError, TrustError } from '../../errors.js';
import type { IdentityJson } from '../../generated/types.js';
import { createIdentity } from '../../objects/identity.js';
import { referenceOf } from '../../store/references.js';
import { pause } from '../../waiting.js';
import { ACTOR } from '../context.js';
import { CONFINE, watchNetwork } from '../violations.js';
import { BundleCredentials } from './credentials.js';

/** How long a server has to finish, once its client has hung up. */
const LAST_ANSWERS_MS = 30 * SECOND;
const SHORTEST_RENEWAL_MS = 50;
const STOPPED = new TrustError('WorkflowStopped', 'the server is being stopped');

interface Service {
  readonly authority: Authority;
  readonly host: Host;
  readonly client: Client;
  readonly lineBytes: number;
  /** Ends the service in good order. */
  readonly signal: AbortSignal;
  started(instanceId: string): void;
}

/** Serves a bundle to one MCP client, as an instance of the authority. It throws if anything but the client or the signal ends that. */
export async function serveBundle(bundle: CheckedOut, service: Service): Promise<void> {
  const { authority } = service;
  const id = `${SCHEME}${bundle.info.name}/${randomUUID()}`;
  const subject = {
    instanceId: id,
    instanceType: 'AIMInstance',
    specification: referenceOf(bundle.info),
  } as const;
  const credentials = new BundleCredentials({ authority, suite: { edition: 'prose' } }, subject, bundle);
  const cii = createIdentity({ id, signer: generateSigner() }, { now: authority.clock() });
  const ending = new AbortController();
  const end = (why: unknown): void => ending.abort(orInternalError(why));
  credentials.lapsed = end;
  const unsubscribe = await authority.revocations.subscribe({
    update({ withdrawn }) {
      for (const row of withdrawn.filter(({ instance_id }) => instance_id === id)) credentials.withdraw(row);
      try {
        if (credentials.state === 'Running') credentials.check();
      } catch (error) {
        end(error);
      }
    },
    fail: end,
  });
  let renewing: Promise<void> | undefined;
  try {
    await credentials.enrol(cii);
    await credentials.moveTo('Running');
    await credentials.authorise();
    renewing = keepRenewing(credentials, cii, authority, ending.signal).catch(end);
    service.started(id);
    await relay(bundle, credentials, service, ending);
  } catch (error) {
    const why = orInternalError(error);
    credentials.noteEnd(why);
    await authority.record({ actor: ACTOR, operation: 'ServeBundle', target: id }, why);
    throw why;
  } finally {
    end(STOPPED);
    unsubscribe();
    await renewing;
    await credentials.terminate();
  }
}

async function relay(
  { plan, pin, needs }: CheckedOut,
  credentials: BundleCredentials,
  { authority, host, client, lineBytes, signal }: Service,
  ending: AbortController,
): Promise<void> {
  const { instanceId } = credentials.subject;
  const launched = startServer(plan, host);
  const server = new Conversation(launched.stream, lineBytes);
  const end = (why: unknown): void => ending.abort(orInternalError(why));
  const proxy = new McpProxy(client, server, {
    pin,
    needs,
    lineBytes,
    checkStanding() {
      ending.signal.throwIfAborted();
      credentials.check();
    },
    recordCall: (tool, refusal) =>
      authority.record({ actor: instanceId, operation: 'CallTool', target: tool }, refusal),
    fail: end,
  });
  let violation: Promise<void> | undefined;
  watchNetwork(launched, (error) => {
    violation = authority.record({ actor: ACTOR, operation: CONFINE, target: instanceId }, error).catch(end);
  });
  const hangUp = async (): Promise<void> => {
    launched.stream.end();
    await pause(LAST_ANSWERS_MS, ending.signal);
    end(STOPPED);
  };
  proxy.listen().then(hangUp).catch(end);
  void server.ended.then((why) => end(why instanceof HangUp && client.input.readableEnded ? STOPPED : why));
  if (signal.aborted) end(STOPPED);
  signal.addEventListener('abort', () => end(STOPPED));
  if (!ending.signal.aborted) await once(ending.signal, 'abort');
  const why: TrustError =
    ending.signal.reason instanceof HangUp ? await endOf(launched) : ending.signal.reason;
  proxy.close(why);
  await launched.kill();
  await violation;
  if (why !== STOPPED) throw why;
}

async function keepRenewing(
  credentials: BundleCredentials,
  cii: IdentityJson,
  { clock }: Authority,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    await pause(Math.max(SHORTEST_RENEWAL_MS, Math.min((credentials.notAfter - clock()) / 2, HOUR)), signal);
    if (signal.aborted) return;
    await credentials.enrol(cii);
    await credentials.authorise();
  }
}
