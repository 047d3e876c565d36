// The first run of a server, which fixes its tools.
import { MINUTE } from '../../encoding/time.js';
import { quote, TrustError } from '../../errors.js';
import { signsOfInjection } from '../mtf/injection.js';
import { Conversation, HangUp } from './conversation.js';
import type { Offer, Plan } from './offer.js';
import { listTools, type Pin, pinOf, type Tool } from './pin.js';
import type { Members } from './rpc.js';
import { endOf, type Host, startServer } from './server.js';

const PATIENCE_MS = 2 * MINUTE;

/** Asks as a client that can do nothing, and as one that can do everything, since servers tell them apart. */
export async function findPin(
  { manifest, terms }: Offer,
  plan: Plan,
  host: Host,
  lineBytes: number,
): Promise<Pin> {
  const extensions = {
    'io.modelcontextprotocol/ui': { mimeTypes: ['text/html;profile=mcp-app'] },
    ...Object.fromEntries(Object.keys(manifest?.host?.host_capabilities ?? {}).map((key) => [key, {}])),
  };
  const all = { roots: { listChanged: true }, sampling: {}, elicitation: { form: {}, url: {} }, extensions };
  const lists: (readonly Tool[])[] = [];
  for (const capabilities of [{}, all]) lists.push(await listOnce(plan, host, lineBytes, capabilities));
  // Upjack leaves tools out of the list that the app's pages still call.
  const declared = manifest?.upjack ? (manifest.tools ?? []).map(({ name }) => name) : [];
  return pinOf(lists, [...(terms.hiddenTools ?? []), ...declared]);
}

/** The report judges the manifest's descriptions, and a model reads the server's. */
export function doubtsAbout({ tools }: Pin): string[] {
  const doubts = tools.flatMap((tool) =>
    signsOfInjection([tool.name, ...proseIn(tool)].join('\n')).map(
      (sign) => `by a heuristic, the listed tool ${quote(tool.name)} holds ${sign}`,
    ),
  );
  return [...new Set(doubts)];
}

/** Its titles and descriptions, with those in its schemas. */
function proseIn(tool: Tool): string[] {
  const texts: string[] = [];
  JSON.stringify(tool, (key, value: unknown) => {
    if (typeof value === 'string' && (key === 'title' || key === 'description')) texts.push(value);
    return value;
  });
  return texts;
}

async function listOnce(
  plan: Plan,
  host: Host,
  lineBytes: number,
  capabilities: Members,
): Promise<readonly Tool[]> {
  const launched = startServer(plan, host);
  const server = new Conversation(launched.stream, lineBytes);
  let isLate = false;
  const timer = setTimeout(() => {
    isLate = true;
    void launched.kill();
  }, PATIENCE_MS);
  try {
    await server.initialize(capabilities);
    return (await listTools(server)).tools;
  } catch (error) {
    if (isLate) throw new TrustError('Timeout', `its server did not list its tools within ${PATIENCE_MS} ms`);
    if (!(error instanceof HangUp)) throw error;
    const { code, message } = await endOf(launched);
    throw new TrustError(
      code,
      `${message} before it had listed its tools; --show-output shows what it prints`,
    );
  } finally {
    clearTimeout(timer);
    launched.stream.end();
    await launched.kill(true);
  }
}
