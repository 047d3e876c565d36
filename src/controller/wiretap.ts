import { type Duplex, duplexPair, pipeline } from 'node:stream';
import { encodeFrame, type Frame, FrameDecoder } from '../envelope/frame.js';
import { DEFAULT_LIMITS } from '../limits.js';

/** Gives the frames to pass on in place of one. While it waits, the frames behind it wait too. */
export type Meddler = (frame: Frame) => readonly Frame[] | Promise<readonly Frame[]>;

/** For the Controller's `wiretap` option: puts a meddler into either direction of a party's pipe. */
export function meddle(
  pipe: Duplex,
  meddlers: { readonly fromModule?: Meddler; readonly toModule?: Meddler },
): Duplex {
  const [outer, inner] = duplexPair();
  pipeline(pipe, through(meddlers.fromModule), inner, () => {});
  pipeline(inner, through(meddlers.toModule), pipe, () => {});
  outer.once('close', () => pipe.destroy());
  inner.once('close', () => outer.push(null));
  return outer;
}

function through(
  meddler: Meddler = (frame) => [frame],
): (chunks: AsyncIterable<Uint8Array>) => AsyncGenerator<Uint8Array> {
  const decoder = new FrameDecoder(DEFAULT_LIMITS);
  return async function* (chunks) {
    for await (const chunk of chunks) {
      for (const frame of decoder.push(chunk)) yield* (await meddler(frame)).flatMap(encodeFrame);
    }
  };
}
