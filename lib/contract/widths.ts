/**
 * Aliases that choose a number's width for `shardrpc gen`. Each is a plain number or bigint to the program. The
 * property never exists at run time: it only keeps the type checker from reducing the alias to `number` or `bigint`.
 */
type Width<Name extends string> = { readonly [K in `shardrpc.${Name}`]?: never };

export type i8 = number & Width<'i8'>;
export type u8 = number & Width<'u8'>;
export type i16 = number & Width<'i16'>;
export type u16 = number & Width<'u16'>;
export type i32 = number & Width<'i32'>;
export type u32 = number & Width<'u32'>;
export type f32 = number & Width<'f32'>;
export type f64 = number & Width<'f64'>;
export type i64 = bigint & Width<'i64'>;
export type u64 = bigint & Width<'u64'>;
