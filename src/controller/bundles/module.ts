import { dirname, join } from 'node:path';
import type { Duplex } from 'node:stream';
import { BRIEFING_DESCRIPTOR, type Briefing, type LastWord } from '../../bundle/run/briefing.js';
import { Bundles } from '../../bundle/run/bundles.js';
import type { CheckedOut } from '../../bundle/run/check-out.js';
import { checkHost } from '../../bundle/run/needs.js';
import { checkPinned } from '../../bundle/run/pin.js';
import { toolsUsedBy } from '../../bundle/run/ports.js';
import { readLines, writeLine } from '../../bundle/run/rpc.js';
import { endOf, type Host, startServer } from '../../bundle/run/server.js';
import { knownReason, printable, quote, TrustError, within } from '../../errors.js';
import type { Module } from '../../metadata/workflow.js';
import { type Connection, type Launched, launch } from '../../sandbox/launch.js';
import { allowanceOf } from '../../sandbox/resources.js';
import { PACKAGE_ROOT } from '../../sandbox/sdk.js';
import type { StoreLimits } from '../../store/limits.js';
import { ACTOR, type Confinement, type RunContext } from '../context.js';
import type { Subject } from '../credentials.js';
import { BundleCredentials } from './credentials.js';

const ADAPTER = join(PACKAGE_ROOT, 'dist/bundle/run/adapter.js');
const LAST_WORD_BYTES = 4096;

interface Role {
  readonly bundle: string;
  readonly module: Module;
  readonly subject: Subject;
}

/** Starts a bundle as a module: its server in one sandbox, and our adapter in another. The two end together. */
export async function startBundle(
  run: RunContext,
  { bundle: reference, module, subject }: Role,
  { level, hidden, showOutput, resources }: Confinement,
  limits: StoreLimits | undefined,
): Promise<{ connection: Connection; credentials: BundleCredentials }> {
  // Its publisher would get the use of the operator's secrets and folders.
  if (run.version !== undefined)
    throw new TrustError('NotAuthorised', `${quote(module.name)} is a bundle, which a package may not use`);
  const tools = toolsUsedBy(module);
  const host = { level, hidden, showOutput, allowance: allowanceOf(module.resources, ...resources()) };
  const bundle = await new Bundles(run.authority, host, limits).checkOut(reference, { actor: ACTOR });
  try {
    within(`the module ${quote(module.name)}`, () => {
      checkHost(bundle.needs, []);
      for (const tool of tools) checkPinned(bundle.pin, tool);
    });
    const { server, adapter } = await startBoth(bundle, host);
    const credentials = new BundleCredentials(run, subject, bundle);
    const pipe = adapter.pipe(BRIEFING_DESCRIPTOR).on('error', () => {});
    credentials.authorised = () => {
      const briefing: Briefing = { pin: bundle.pin, lineBytes: run.limits.messageBytes };
      credentials.authorised = () => {};
      void writeLine(pipe, JSON.stringify(briefing));
    };
    const lastWord = hearLastWord(pipe);
    const end = async (): Promise<TrustError> => {
      const [own, word] = await Promise.all([adapter.kill(), lastWord]);
      const ofServer = await endOf(server);
      await bundle.release().catch(() => {});
      if (!word) return own;
      const why = word.hasHungUp
        ? ofServer
        : new TrustError(knownReason(word.reason) ?? 'ModuleFailed', printable(word.message));
      credentials.noteEnd(why);
      return why;
    };
    let ending: Promise<TrustError> | undefined;
    const kill = (): Promise<TrustError> => (ending ??= end());
    return { connection: { stream: adapter.stream, triedNetwork: server.triedNetwork, kill }, credentials };
  } catch (error) {
    await bundle.release();
    throw error;
  }
}

/** The pipe between them is handed on before anything could be read from it, so the Controller sees none of it. */
async function startBoth(
  { plan }: CheckedOut,
  host: Required<Host>,
): Promise<Record<'server' | 'adapter', Launched>> {
  const server = startServer(plan, host);
  try {
    const code = { folder: dirname(ADAPTER), entry: ADAPTER, kind: 'node' } as const;
    return { server, adapter: launch(code, { ...host, network: false }, [server.stream, 'pipe']) };
  } catch (error) {
    await server.kill();
    throw error;
  } finally {
    server.stream.destroy();
  }
}

async function hearLastWord(pipe: Duplex): Promise<LastWord | undefined> {
  try {
    for await (const line of readLines(pipe, LAST_WORD_BYTES)) {
      const { reason, message, hasHungUp } = JSON.parse(line);
      return { reason: String(reason), message: String(message), hasHungUp: hasHungUp === true };
    }
  } catch {
    // How its process ended is reason enough.
  }
  return undefined;
}
