/** A pure function that remembers its results for the `size` arguments it was given last. Callers share each result. */
export function memoize<K, V extends string | object>(size: number, compute: (key: K) => V): (key: K) => V {
  const results = new Map<K, V>();
  return (key) => {
    const result = results.get(key) ?? compute(key);
    // A map keeps the order of insertion, so its first key is the one that has gone unused the longest.
    results.delete(key);
    results.set(key, result);
    if (results.size > size) results.delete(results.keys().next().value as K);
    return result;
  };
}
