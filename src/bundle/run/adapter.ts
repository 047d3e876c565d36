// The module that stands for a bundle in a workflow. It has the keys and the pin; the server has only a pipe to it.
import { Socket } from 'node:net';
import { defineAim, type PortValues } from '../../aim/index.js';
import { isObject } from '../../encoding/json.js';
import { orInternalError, quote, TrustError } from '../../errors.js';
import { BRIEFING_DESCRIPTOR, type Briefing, type LastWord, SERVER_DESCRIPTOR } from './briefing.js';
import { Conversation, HangUp } from './conversation.js';
import { checkPinned, LIST_CHANGED, PinGuard } from './pin.js';
import { RESULT } from './ports.js';
import { readLines, writeLine } from './rpc.js';

const controller = new Socket({ fd: BRIEFING_DESCRIPTOR }).on('error', () => {});
const ready = connect().catch(giveUp);
let checking: Promise<unknown> | undefined;

async function connect() {
  const { value } = await readLines(controller, Number.POSITIVE_INFINITY).next();
  const { pin, lineBytes }: Briefing = JSON.parse(value);
  const server = new Conversation(new Socket({ fd: SERVER_DESCRIPTOR }), lineBytes);
  const guard = new PinGuard(server, pin);
  void server.ended.then(giveUp);
  await server.initialize();
  server.heard = (message) => {
    if (message.method !== LIST_CHANGED) return server.decline(message);
    guard.doubt();
    checking ??= guard.confirm().then(() => (checking = undefined), giveUp);
    return undefined;
  };
  await guard.confirm();
  return { server, guard, pin };
}

async function call(name: string, value: unknown): Promise<object> {
  const { server, guard, pin } = await ready;
  checkPinned(pin, name);
  const { Arguments = {} } = isObject(value) ? value : {};
  if (!isObject(Arguments))
    throw new TrustError('WrongDataType', `the Arguments for ${quote(name)} are not an object`);
  await guard.confirm();
  const { result, error } = await server.ask('tools/call', { name, arguments: Arguments });
  // A change that was announced during the call holds back its result.
  await guard.confirm();
  return isObject(result) ? { Header: RESULT, Result: result } : { Header: RESULT, Error: error ?? {} };
}

async function giveUp(cause: unknown): Promise<never> {
  const { code: reason, message } = orInternalError(cause);
  const word: LastWord = { reason, message, hasHungUp: cause instanceof HangUp };
  await writeLine(controller, JSON.stringify(word));
  process.exit(1);
}

export default defineAim(async (inputs) => {
  const outputs: [string, PortValues[string]][] = [];
  for (const [name, value] of Object.entries(inputs))
    outputs.push([name, await call(name, value).catch(giveUp)]);
  return Object.fromEntries(outputs);
});
