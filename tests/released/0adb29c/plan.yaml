# A planned test. Once the data hold it, run: donorpool analyze THIS_FILE --out result
# Correct `start` if the test began on another date, and `data` if the file has moved.
format: 1
data: data/prop99.csv
unit: state
time:
- year
outcome: cigsale
missing: error
log: false
first: '1970'
treated:
- Louisiana
- Mississippi
start: '1986'
duration: 2
method: sdid
procedure: rolling
level: 0.95
alternative: two-sided
donors:
- Alabama
- Arkansas
- California
- Colorado
- Connecticut
- Delaware
- Georgia
- Idaho
- Illinois
- Indiana
- Iowa
- Kansas
- Kentucky
- Maine
- Minnesota
- Missouri
- Montana
- Nebraska
- Nevada
- New Hampshire
- New Mexico
- North Carolina
- North Dakota
- Ohio
- Oklahoma
- Pennsylvania
- Rhode Island
- South Carolina
- South Dakota
- Tennessee
- Texas
- Utah
- Vermont
- Virginia
- West Virginia
- Wisconsin
- Wyoming
