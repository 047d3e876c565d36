import type { Frame } from '../envelope/frame.js';
import { REASONS, TrustError } from '../errors.js';
import { isFromModule } from '../generated/module-protocol.js';
import type { CallControl, TunnelControl } from '../generated/types.js';
import { readControl } from '../party/link.js';
import { OPERATORS_WORD } from './credentials.js';
import type { Member } from './member.js';
import type { Router } from './router.js';
import type { Watch } from './watch.js';

/** What a party's frames can bring about, besides routing. */
export interface Handlers {
  readonly router: Router;
  changed(): void;
  called(member: Member, call: CallControl, payload: Uint8Array): void;
  tunnelled(member: Member, message: TunnelControl, payload: Uint8Array): void;
  late(member: Member): void;
  violated(): void;
  closing(): void;
  done(member: Member): void;
  failed(member: Member, error: unknown, operation?: string): void;
}

/** Reads a party's frames until it has gone. The first that is refused is its failure. */
export async function listen(member: Member, watch: Watch, on: Handlers): Promise<void> {
  const isGone = (): boolean => member.phase === 'gone';
  try {
    for await (const frame of member.link.frames) {
      if (isGone()) return;
      if (frame.kind === 'control') obey(member, frame, watch, on);
      else admit(member, frame, on.router);
    }
    if (!isGone()) on.failed(member, await member.connection.kill());
  } catch (error) {
    on.failed(member, error, 'VerifyMessage');
  } finally {
    watch.stop();
  }
}

function admit(member: Member, frame: Frame, router: Router): void {
  try {
    router.admit(member, frame);
  } catch (error) {
    if (error instanceof TrustError) router.countRefused(member, frame, error.code);
    throw error;
  }
}

function obey(member: Member, frame: Frame, watch: Watch, on: Handlers): void {
  const message = readControl(frame, isFromModule);
  const started = member.phase !== 'launched' && member.phase !== 'greeted';
  if (!started && !['hello', 'violation', 'failed'].includes(message.Type)) {
    throw new TrustError('InvalidLifecycleState', 'it sent a frame before it was Running');
  }
  if (message.Type !== 'call' && message.Type !== 'tunnel' && frame.payload.length > 0)
    throw new TrustError('ProtocolViolation', `${message.Type} has no payload`);
  // These follow from what a Controller has sent, or given credit for.
  if (
    message.Type !== 'taken' &&
    message.Type !== 'idle' &&
    !(message.Type === 'tunnel' && frame.payload.length > 0)
  )
    watch.count();
  switch (message.Type) {
    case 'taken':
      on.router.taken(member, message);
      return;
    case 'tunnel':
      on.tunnelled(member, message, frame.payload);
      return;
    case 'hello':
      member.greet(message);
      break;
    case 'paused':
      if (member.phase === 'pausing') member.phase = 'paused';
      break;
    case 'pong':
      watch.pong(message.BusyMs);
      break;
    case 'idle':
      if (!member.noteIdle(message.Seen)) watch.count();
      on.router.closeIdleLoops();
      break;
    case 'late':
      on.late(member);
      break;
    case 'violation':
      on.violated();
      break;
    case 'closing':
      if (member.seat.module)
        throw new TrustError('ProtocolViolation', 'only the boundary closes the inputs');
      on.closing();
      break;
    case 'call':
      on.called(member, message, frame.payload);
      break;
    case 'done':
      if (!member.leaving) on.router.checkEnded(member);
      on.done(member);
      break;
    default:
      reported(member, message.Reason, on);
  }
  on.changed();
}

/** A party's own word is not taken for what only the authority can say. */
function reported(member: Member, reason: string, on: Handlers): void {
  const code = REASONS.find((known) => known === reason && !OPERATORS_WORD.includes(known)) ?? 'ModuleFailed';
  if (code === 'ModuleFailed')
    on.failed(member, new TrustError(code, 'its code failed to load, or threw an error'));
  else
    on.failed(
      member,
      new TrustError(code, 'it refused a message on its way in or out, or a call of its own was refused'),
      'VerifyMessage',
    );
}
