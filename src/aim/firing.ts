import { isObject } from '../encoding/json.js';
import { didYouMean } from '../encoding/spelling.js';
import { quote, TrustError } from '../errors.js';
import type { Aim, PortValues } from './index.js';
import type { Inlet } from './inlet.js';
import type { Party } from './party.js';

/** Calls a module's function for each set of inputs, until the inputs end. One without inputs is called once. */
export async function fireUntilEnd(aim: Aim, party: Party): Promise<void> {
  const inlets = [...party.inputs.values()];
  if (inlets.length === 0) return fire(aim, party, {});
  for (;;) {
    const inputs = await party.changes.until(() => !party.paused && nextInputs(inlets));
    if (inputs === 'ended') return;
    await fire(aim, party, inputs);
  }
}

/** One message from each required input, and from each optional one that has any. False means wait. */
function nextInputs(inlets: readonly Inlet[]): PortValues | 'ended' | false {
  const waiting = inlets.filter((inlet) => inlet.waiting);
  if (waiting.length === 0) return inlets.every((inlet) => inlet.ended) && 'ended';
  const missing = inlets.filter((inlet) => !inlet.optional && !inlet.waiting);
  const ended = missing.find((inlet) => inlet.ended);
  if (ended && waiting.some((inlet) => !inlet.optional)) {
    throw new TrustError(
      'UnmatchedInput',
      `the required input ${quote(ended.name)} has ended, and another still has a message`,
    );
  }
  // Optional messages that outlast all the required inputs are passed on alone, so that none is lost.
  return (
    missing.every((inlet) => inlet.ended) &&
    Object.fromEntries(waiting.map((inlet) => [inlet.name, inlet.take()]))
  );
}

async function fire(aim: Aim, party: Party, inputs: PortValues): Promise<void> {
  const result: unknown = await aim(inputs);
  const several =
    typeof result === 'object' &&
    result !== null &&
    (Symbol.iterator in result || Symbol.asyncIterator in result);
  for await (const outputs of several ? (result as AsyncIterable<unknown>) : [result])
    await send(party, outputs ?? {});
}

async function send({ outputs: outlets }: Party, outputs: unknown): Promise<void> {
  if (!isObject(outputs))
    throw new TrustError('WrongDataType', 'a module gives an object with a member for each output port');
  const sends = Object.entries(outputs).map(async ([port, value]) => {
    const outlet = outlets.get(port);
    if (!outlet)
      throw new TrustError(
        'UndeclaredChannel',
        `the module has no output ${quote(port)}${didYouMean(port, outlets.keys())}`,
      );
    if (value !== undefined) await outlet.send(value);
  });
  await Promise.all(sends);
}
