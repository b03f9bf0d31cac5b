# A planned test. Once the data hold it, run: donorpool analyze THIS_FILE --out result
# Correct `start` if the test began on another date, and `data` if the file has moved.
format: 1
unit: market
time: day
outcome: sales
missing: error
log: false
first: '2024-01-02'
treated:
- Market 08
- Market 24
- Market 31
start: '2025-01-01'
duration: 14
method: sdid
procedure: rolling
level: 0.95
alternative: two-sided
donors:
- Market 01
- Market 02
- Market 03
- Market 04
- Market 05
- Market 06
- Market 07
- Market 09
- Market 10
- Market 11
- Market 12
- Market 13
- Market 14
- Market 15
- Market 16
- Market 17
- Market 18
- Market 19
- Market 20
- Market 21
- Market 22
- Market 23
- Market 25
- Market 26
- Market 27
- Market 28
- Market 29
- Market 30
- Market 32
- Market 33
- Market 34
- Market 35
- Market 36
- Market 37
- Market 38
- Market 39
- Market 40
