import { signBundle } from '../support/bundles.js';

const PADDED = 16_384;

export function blockOf(der, { size, tool = 'MCPB' } = {}) {
  const start = Buffer.concat([
    Buffer.from(`${tool}_SIG_V1`),
    Buffer.from(Uint32Array.of(der.length).buffer),
    der,
  ]);
  const footer = Buffer.from(`${tool}_SIG_END`);
  return Buffer.concat([start, Buffer.alloc(size ? size - start.length - footer.length : 0), footer]);
}

/** For a zip without a comment. */
export function withCommentLength(zip, length) {
  const copy = Buffer.from(zip);
  copy.writeUInt16LE(length, copy.length - 2);
  return copy;
}

/** Each takes a zip, and a function from bytes to their detached signature. */
export const LAYOUTS = {
  appended: async (zip, sign) => Buffer.concat([zip, blockOf(await sign(zip))]),
  'in a comment': async (zip, sign) => {
    const block = blockOf(await sign(zip));
    return Buffer.concat([withCommentLength(zip, block.length), block]);
  },
  padded: async (zip, sign) => {
    const prepared = withCommentLength(zip, PADDED);
    return Buffer.concat([prepared, blockOf(await sign(prepared), { size: PADDED })]);
  },
};

export function officialTool(signer, intermediates) {
  return async (bytes) => {
    const signed = await signBundle(bytes, signer, intermediates);
    return signed.subarray(bytes.length + 'MCPB_SIG_V1'.length + 4, -'MCPB_SIG_END'.length);
  };
}
